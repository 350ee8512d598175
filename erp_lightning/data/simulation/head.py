"""A spherical head with 64 BioSemi electrodes, built from what MNE ships."""

import functools
from importlib import resources

import mne
import numpy as np

from erp_lightning.errors import InputError, require

# The sphere that fits the same electrodes on the fsaverage head, in mm. The BioSemi montage is an ideal sphere,
# so without moving that one onto it, sources would sit 12 mm too far forward.
_FITTED_CENTRE = np.array([-1.5, 12.0, 44.7])
_FITTED_RADIUS = 97.5
_MOST_RESTARTS = 200
_CORTEX = 0.89  # of the radius; MNE's brain shell ends at 0.9
# Noise sources lie in this shell, and above this height, as shares of the radius.
_INNERMOST, _OUTERMOST, _LOWEST = 0.4, 0.85, -0.3
_CANDIDATES = 40_000
_MM_PER_METRE = 1000


class Head:
    """Positions are in mm, in head coordinates."""

    def __init__(self) -> None:
        montage = mne.channels.make_standard_montage("biosemi64")
        self.ch_names: list[str] = montage.ch_names
        self._info = mne.create_info(self.ch_names, 250, "eeg").set_montage(montage)
        self._sphere = mne.make_sphere_model("auto", "auto", self._info, verbose="error")
        self.centre: np.ndarray = self._sphere["r0"] * _MM_PER_METRE
        self.radius: float = self._sphere.radius * _MM_PER_METRE
        with resources.as_file(resources.files("mne") / "data/fsaverage/fsaverage-trans.fif") as path:
            self._mri_to_head = mne.transforms.invert_transform(mne.read_trans(path, verbose="error"))

    def from_mni(self, points: np.ndarray) -> np.ndarray:
        """Place MNI points (point, 3) in the sphere."""
        on_head = mne.transforms.apply_trans(self._mri_to_head, points / _MM_PER_METRE) * _MM_PER_METRE
        return np.asarray(self.centre + (on_head - _FITTED_CENTRE) * self.radius / _FITTED_RADIUS)

    def displaced(self, centres: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """MNI points (point, 3) with offsets, in the sphere. No offset takes a point out of the brain."""
        unmoved, points = self.from_mni(centres), self.from_mni(centres + offsets)
        before, after = (np.linalg.norm(place - self.centre, axis=1, keepdims=True) for place in (unmoved, points))
        most = before.clip(min=_CORTEX * self.radius)
        return np.where(after > most, self.centre + (points - self.centre) * most / after.clip(min=most), points)

    def project(self, points: np.ndarray, orientations: np.ndarray) -> np.ndarray:
        """The scalp map of each dipole, (source, electrode), in arbitrary units.

        Each lead field is average-referenced and scaled to a largest entry of 1, which removes the effect of depth.
        """
        positions = {"rr": points / _MM_PER_METRE, "nn": np.tile([0.0, 0, 1], (len(points), 1))}
        space = mne.setup_volume_source_space(pos=positions, verbose="error")
        forward = mne.make_forward_solution(self._info, None, space, self._sphere, meg=False, verbose="error")
        # MNE drops such points silently.
        require(forward["nsource"] == len(points), "A simulated source lies outside the brain. Move its centre inward.")
        fields = forward["sol"]["data"].reshape(len(self.ch_names), len(points), 3)
        fields = fields - fields.mean(axis=0)
        fields /= np.abs(fields).max(axis=(0, 2), keepdims=True)
        return np.asarray(np.einsum("esk,sk->se", fields, orientations))

    def spaced_points(self, generator: np.random.Generator, count: int, spacing: float) -> np.ndarray:
        """Random points in the upper brain, (count, 3), each at least `spacing` mm from all others."""
        for _ in range(_MOST_RESTARTS):
            free = generator.uniform(-_OUTERMOST, _OUTERMOST, (_CANDIDATES, 3))
            depth = np.linalg.norm(free, axis=1)
            free = free[(depth >= _INNERMOST) & (depth <= _OUTERMOST) & (free[:, 2] > _LOWEST)] * self.radius
            chosen: list[np.ndarray] = []
            while len(free) and len(chosen) < count:
                chosen.append(free[0])
                free = free[1:][np.linalg.norm(free[1:] - free[0], axis=1) >= spacing]
            if len(chosen) == count:
                return self.centre + np.reshape(chosen, (count, 3))
        raise InputError(f"{count} noise sources do not fit in the brain {spacing} mm apart. Lower either number.")


@functools.cache
def standard_head() -> Head:
    return Head()


def directions(generator: np.random.Generator, count: int) -> np.ndarray:
    """Random unit vectors, (count, 3)."""
    vectors = generator.standard_normal((count, 3))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
