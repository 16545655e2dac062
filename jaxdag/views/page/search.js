const ARROW = /\s*(?:<?-+\??>|<-+|--+|[→←↔⇒⇢–—])\s*|\s+-\s+/;

function folded(text) {
  return text.trim().replace(/\s+/g, " ").toLowerCase();
}

const foldedVariables = data.variables.map(folded);
const foldedDatasets = data.datasets.map(folded);

// The names or words of a search, such as "red → ir_1". A name may itself hold spaces, commas or arrows.
function termsOf(search) {
  const split = (text, marks) => (
    foldedVariables.includes(text) || foldedDatasets.includes(text) || !marks.length ? [text]
      : text.split(marks[0]).flatMap((part) => split(part, marks.slice(1)))
  );
  return split(folded(search), [ARROW, /\s*,\s*/, " "]).filter(Boolean);
}

// A term that is a whole name means that name alone, or "x1" could never be told from "x10".
function matcher(term) {
  const whole = foldedVariables.includes(term) || foldedDatasets.includes(term);
  const [variables, datasets] = [foldedVariables, foldedDatasets].map((names) => (
    names.map((name) => (whole ? name === term : name.includes(term)))
  ));
  return (row) => (
    [row.source, row.target, row.first, row.second, row.variable].some((variable) => variables[variable])
    || datasets[row.dataset]
    || (!whole && [data.supports[row.support], row.kind, row.what, row.group && folded(row.group)].includes(term))
  );
}

function matching(rows, search) {
  const tests = termsOf(search).map(matcher);
  return rows.filter((row) => tests.every((test) => test(row)));
}

// The variable that was typed: the first, if the text names a link. It is -1 if there is none.
function variableNamed(text) {
  const named = termsOf(text).map((term) => foldedVariables.indexOf(term));
  return data.variables.includes(text) ? data.variables.indexOf(text) : named.includes(-1) ? -1 : named[0] ?? -1;
}

function noSuchVariable(text) {
  const near = data.variables.filter((_, variable) => foldedVariables[variable].includes(folded(text)));
  return `There is no variable “${text.trim()}”.${near.length ? ` Did you mean ${listed(near, 6)}?` : ""}`;
}
