"""MkDocs hooks. The site has the layout of the repository, so that a relative link works in both."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[1]
BESIDE_THE_DOCS = (
    *("README.md", "CHANGELOG.md", "CONTRIBUTING.md", "CITATION.cff", "LICENSE", "examples/README.md"),
    *("notebooks/*.ipynb", "benchmarks/results/paper/README.md", "benchmarks/results/paper/images/*.png"),
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Move the pages down into docs/, and add the files of the repository that they link to."""
    docs = [file for file in files if file.src_dir == config.docs_dir and file.inclusion.is_included()]
    for file in docs:
        files.remove(file)
    notebooks = sorted(path.name for path in ROOT.glob("notebooks/*.ipynb"))
    beside = [path.relative_to(ROOT).as_posix() for pattern in BESIDE_THE_DOCS for path in ROOT.glob(pattern)]
    for path in [*beside, *(f"docs/{file.src_uri}" for file in docs)]:
        files.append(File(path, str(ROOT), config.site_dir, False, inclusion=InclusionLevel.NOT_IN_NAV))
    listing = "".join(f"- [{name}]({name})\n" for name in notebooks)
    files.append(File.generated(config, "notebooks/index.md", content=f"# Notebooks\n\n{listing}"))
    config.nav = ["README.md", "docs/index.md", *_menu(), "notebooks/index.md", "CHANGELOG.md", "CONTRIBUTING.md"]
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Show the docstrings that the API page keeps in a comment, where they would be clutter in a checkout."""
    return re.sub(r"<!-- on the site\n(.*?)-->", r"\1", markdown, flags=re.S)


def _menu() -> list[dict[str, list[str]]]:
    """The sections of the index, each with the pages that it links to."""
    sections = (ROOT / "docs" / "index.md").read_text("utf-8").split("\n## ")[1:]
    return [
        {section.partition("\n")[0]: [f"docs/{page}" for page in re.findall(r"\]\((\w[^)#]+\.md)\)", section)]}
        for section in sections
    ]
