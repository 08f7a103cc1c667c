"""The words of Debian's dictionaries and manuals, from packages that are not installed."""

import gzip
import re
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bench.errors import BenchError

# By their names in Debian 12.
_DICTIONARIES = "gcide wn foldoc jargon"
_TRANSLATING = (
    "deu-eng deu-fin deu-fra deu-ind deu-pol deu-spa deu-swe eng-ces eng-fin eng-hrv eng-hun "
    "eng-tur epo-eng fin-eng fin-ita fin-pol fin-por fin-swe fra-bre fra-deu fra-ita fra-por "
    "fra-spa hrv-eng hun-eng jpn-deu jpn-eng nld-spa pol-deu pol-eng pol-fin pol-fra pol-ind "
    "pol-ita pol-nld pol-nor pol-por pol-spa pol-swe spa-ast swe-deu swe-fra"
)
_MAN_PAGES = "de de-dev dev es es-dev fr fr-dev pl pl-dev tr"
_OFFICE_HELP = "ca cs da de en-us es et eu fi fr gl hu id it nl om pl pt pt-br sl sv tr"
_MANUALS = (
    "apache2-doc cmake-doc debian-handbook erlang-doc evolution-common fp-docs-3.2.2 "
    "freebsd-manpages gap-doc gimp-help-de gimp-help-en gimp-help-es gimp-help-it git-doc "
    "gnome-user-docs grass-doc installation-guide-amd64 lazarus-doc-2.2 libboost1.81-doc "
    "libssl-doc linux-doc-6.1 llvm-14-doc macaulay2-common maxima-doc nodejs-doc octave-doc "
    "openjdk-17-doc perl-doc postgresql-doc-15 python-django-doc python-scipy-doc "
    "python-sqlalchemy-doc python3.11-doc qtbase5-doc-html r-doc-html racket-doc sagemath-doc "
    "sqlite3-doc tcllib vim-doc"
)
PACKAGES = (
    *(f"dict-{name}" for name in _DICTIONARIES.split()),
    *_MANUALS.split(),
    *(f"manpages-{name}" for name in _MAN_PAGES.split()),
    *(f"libreoffice-help-{name}" for name in _OFFICE_HELP.split()),
    *(f"dict-freedict-{name}" for name in _TRANSLATING.split()),
)

_TAGS = rb"(?s)<(?:script\b.*?</script|style\b.*?</style|[^>]*)>"
# For each kind of file that is read: its path, and the markup that is left out.
_FORMATS = [
    (re.compile(path), re.compile(markup))
    for path, markup in (
        (r"\.dict\.dz$", rb"\[[^\]\n]*\]|\\[^\\\n]*\\|<[^>\n]*>"),
        (r"\.(html|page)$", _TAGS),
        (r"\.pod$", rb"(?m)^=\w+|[A-Z]<"),
        (r"/man/.*\.gz$", rb"(?m)^\.\S*|\\(?:f\(..|f.|\(..|\[\w*\])"),
    )
]
_ENTITY = re.compile(rb"&#?\w+;")
# Bytes beyond ASCII stay, as they may be parts of letters.
_LETTERS = bytes(
    code if code > 127 or chr(code).isalpha() or chr(code) == "\n" else ord(" ")
    for code in range(256)
)


def _download(package: str, directory: str) -> Path:
    done = subprocess.run(
        ["apt-get", "download", package], cwd=directory, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise BenchError(f"could not download Debian 12's package {package}: {done.stderr.strip()}")
    return next(Path(directory).glob("*.deb"))


def documents(archive: Path) -> Iterator[bytes]:
    """The text of each dictionary, web page and manual page in a .deb file."""
    command = ["dpkg-deb", "--fsys-tarfile", str(archive)]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE) as unpacker,
        tarfile.open(fileobj=unpacker.stdout, mode="r|", bufsize=1 << 16) as files,
    ):
        for member in files:
            markup = next((markup for path, markup in _FORMATS if path.search(member.name)), None)
            if markup and member.isfile() and (file := files.extractfile(member)):
                text = gzip.decompress(file.read()) if member.name.endswith("z") else file.read()
                yield _ENTITY.sub(b" ", markup.sub(b" ", text))


def words(package: str) -> list[bytes]:
    """The package's words in order and in lower case. A line that recurs is read only once."""
    lines: dict[bytes, None] = {}
    with tempfile.TemporaryDirectory() as directory:
        for text in documents(_download(package, directory)):
            lines.update(dict.fromkeys(text.translate(_LETTERS).lower().split(b"\n")))
    return b" ".join(lines).split()
