"""Writing and reading the files of ``save`` and ``load``."""

import pickle
from os import PathLike
from typing import IO

from robustglm.exceptions import InputError

File = str | PathLike[str] | IO[bytes]


def write_file(value: object, fname: File) -> None:
    # Pickling comes first, so that a failure leaves an existing file alone.
    content = pickle.dumps(value, protocol=4)
    if isinstance(fname, str | PathLike):
        with open(fname, "wb") as file:
            file.write(content)
    else:
        fname.write(content)


def read_file(fname: File) -> object:
    if isinstance(fname, str | PathLike):
        with open(fname, "rb") as file:
            return read_file(file)
    try:
        return pickle.load(fname)
    except (pickle.UnpicklingError, EOFError) as error:
        raise InputError(f"The file is damaged, or was not written by save: {error}") from error
