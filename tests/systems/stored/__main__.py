"""Write the missing pickles. Each holds a design and its estimates on the day that it was made."""

import pickle

from obstoolbox.systems.storage import FORMAT_VERSION
from tests.systems.stored import DESIGNS, FOLDER, estimates

if __name__ == "__main__":
    folder = FOLDER / f"format-{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for name, make in DESIGNS.items():
        if not (path := folder / f"{name}.pickle").exists():
            design = make()
            path.write_bytes(pickle.dumps((design, estimates(design).tolist()), protocol=4))
            print("wrote", path)
