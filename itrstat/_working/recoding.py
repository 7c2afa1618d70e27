"""Take each factor's commonest level as its reference for the models that do not treat all levels alike."""

from dataclasses import dataclass, replace

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.whitening import Whitening
from itrstat._working.study import Settings, Study


@dataclass(frozen=True, eq=False)
class Recoding:
    """The recoded columns are x @ matrix + shift. Recoding them again gives x back."""

    study: Study  # recoded
    settings: Settings  # likewise
    matrix: Array | None  # None if nothing changes
    shift: Array

    @classmethod
    def of(cls, study: Study, settings: Settings) -> "Recoding":
        """The commonest level's flag gives its place to the reference's. An anchor keeps its factor as it is."""
        count, wide = study.x.shape[1], study.covariates.shape[1]
        matrix, shift, names = np.eye(wide), np.zeros(wide), list(study.covariate_names)
        for columns, _ in study.blocks if settings.averages else ():
            flags = study.covariates[:, columns]
            if settings.anchor in columns or not (np.isin(flags, (0, 1)).all() and flags.sum(axis=1).max() <= 1):
                continue
            levels = np.column_stack([flags, 1 - flags.sum(axis=1)])
            commonest = np.lexsort((levels.argmax(axis=0), -levels.sum(axis=0)))[0]  # of equal ones, by the first row
            if commonest < len(columns):
                matrix[columns, columns[commonest]], shift[columns[commonest]] = -1.0, 1.0
                names[columns[commonest]] = f"the reference level of {names[columns[0]].partition('[')[0]}"
        if not shift.any():
            return cls(study, settings, None, shift[:count])
        own, covariates = matrix[:count, :count], study.covariates @ matrix + shift
        x = covariates if study.x is study.covariates else study.x @ own + shift[:count]
        recoded = replace(study, x=x, covariates=covariates, names=tuple(names[:count]))
        start = None if settings.start is None else tuple(own @ settings.start)
        return cls(recoded, replace(settings, start=start), own, shift[:count])

    def of_slopes(self, slopes: Array) -> Array:
        """Of an index in the recoded columns, given those in the user's; or the reverse."""
        return slopes if self.matrix is None else self.matrix @ slopes

    def undone(self, whitening: Whitening) -> Whitening:
        """The same coordinates z, from the user's columns."""
        if self.matrix is None:
            return whitening
        backward = whitening.backward @ self.matrix
        scale = np.sqrt((backward**2).sum(axis=0))
        centre, forward = whitening.centre @ self.matrix + self.shift, self.matrix @ whitening.forward
        return replace(
            whitening, centre=centre, scale=np.where(scale > 0, scale, 1.0), forward=forward, backward=backward
        )
