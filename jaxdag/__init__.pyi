from . import kernel as kernel
from . import plot as plot
from . import simulation as simulation
from . import theory as theory
from .api.inference import exact as exact
from .api.inference import fit as fit
from .api.inference import graphs as graphs
from .api.inference import score as score
from .api.posterior import Posterior as Posterior
from .api.posterior import load as load
from .api.validation import validate as validate
from .errors import DataError as DataError
from .errors import JaxdagWarning as JaxdagWarning
from .model import Knowledge as Knowledge
from .model import Prior as Prior
from .reading import read as read
from .study import Study as Study

__version__: str
