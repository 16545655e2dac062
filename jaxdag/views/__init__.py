"""Plots and the HTML report. Only the plots need matplotlib."""
