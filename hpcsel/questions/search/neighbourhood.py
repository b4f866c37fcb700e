"""The designs around a promising one, and the optimum of the surfaces that fit them."""

from contextlib import suppress

import numpy as np
from scipy import optimize

from hpcsel.questions.search import surface
from hpcsel.questions.search.archive import Archive
from hpcsel.questions.search.merit import Merit
from hpcsel.questions.search.surface import Regression

_MOST = 1500  # designs in a fit
_WIDTHS = 0.3, 0.6, 0.9  # shares of the runs that a fit may cover
_CAUTION = 1.0  # standard errors that a surface's optimum must pay for its distance
_EVALUATIONS, _STEPS = 25, 4  # towards an optimum, and then between its discrete neighbours
_OTHER_CATEGORY = 0.5  # as a distance in the unit cube


def squared_distances(archive: Archive, rows: np.ndarray, point: np.ndarray) -> np.ndarray:
    offsets, ordered = archive.points[rows] - point, archive.space.ordered
    others = (abs(offsets[:, ~ordered]) > 1e-9).sum(1)
    return (offsets[:, ordered] ** 2).sum(1) + _OTHER_CATEGORY**2 * others


class Neighbourhood:
    """Surfaces of all the criteria around a point. `fits` is empty if too few designs are near."""

    def __init__(self, archive: Archive, merit: Merit, rows: np.ndarray, point: np.ndarray) -> None:
        self._archive, self._merit, self._space = archive, merit, archive.space
        self._ordered = ordered = archive.space.ordered
        self._numbers = int(ordered.sum())
        self.centre = point.copy()
        core = max(24, 3 * self._numbers, min(len(rows) // 6, _MOST // 4))
        constrained = len(archive.criteria) > merit.objectives
        for _ in range(1 if constrained else 3):  # the point is off to one side, by its luck
            near = rows[squared_distances(archive, rows, self.centre).argsort(kind="stable")[:core]]
            elite = near[merit.scores(archive.values(near)).argsort(kind="stable")][: -(-core // 2)]
            elite = near if constrained else elite  # a few runs cannot tell which are feasible
            middle = np.average(archive.points[elite], 0, archive.n[elite])
            self.centre[ordered] = middle[ordered]
        self._shape(near)
        distances = self.distances(archive.points[rows])
        order = distances.argsort(kind="stable")[:_MOST]
        self.rows, self._distances = rows[order], distances[order]
        self._categories = [
            (place, value)
            for place in np.flatnonzero(~ordered)
            for value in np.unique(archive.points[self.rows, place])
            if value != self.centre[place]
        ][:50]
        self.fits = self._best_fits()

    def _shape(self, near: np.ndarray) -> None:
        """Measure distance by the spread of these designs, in whichever directions it lies."""
        offsets = (self._archive.points[near] - self.centre)[:, self._ordered]
        least = np.maximum(0.5 / self._space.counts[self._ordered], 1e-9)
        scales = np.maximum(np.sqrt((offsets**2).mean(0)), least)
        correlation = (offsets / scales).T @ (offsets / scales) / len(near)
        correlation *= len(near) / (len(near) + 2 * self._numbers)
        np.fill_diagonal(correlation, 1.0)
        sizes, axes = np.linalg.eigh(correlation)
        self._whiten = (axes / np.sqrt(sizes)) @ axes.T / scales[:, None]
        self._colour = np.linalg.inv(self._whiten)

    def _whitened(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre)[:, self._ordered] @ self._whiten

    def distances(self, points: np.ndarray, origin: np.ndarray | None = None) -> np.ndarray:
        """From the centre or another point. The usual one within the neighbourhood is 1."""
        offsets = points - (self.centre if origin is None else origin)
        squares = ((offsets[:, self._ordered] @ self._whiten) ** 2).sum(1) / max(1, self._numbers)
        return np.sqrt(squares + 4 * (abs(offsets[:, ~self._ordered]) > 1e-9).sum(1))

    def _columns(self, points: np.ndarray, degree: int) -> np.ndarray:
        marks = [abs(points[:, place] - value) < 1e-9 for place, value in self._categories]
        coordinates = np.column_stack([self._whitened(points), *marks])
        return surface.terms(coordinates, self._numbers, degree)

    def _best_fits(self) -> list[tuple[Regression, int, int]]:
        """For each criterion the fit, with its degree and size, that best predicts the nearest."""
        archive, n = self._archive, self._archive.n[self.rows]
        means = archive.means(self.rows)[:, archive.columns]
        sizes = n.cumsum().searchsorted(np.multiply(_WIDTHS, n.sum())) + 1
        sizes = np.unique(sizes.clip(min(len(n), 4 * self._numbers + 12), len(n)))
        inner, tried = sizes[0], []
        for size in sizes:
            for degree in surface.degrees(self._numbers, len(self._categories), size)[-2:]:
                tried.append(
                    (self._columns(archive.points[self.rows[:size]], degree), degree, size)
                )
        fits = []
        for place, criterion in enumerate(archive.criteria if tried else ()):
            limit = criterion.threshold * (place >= self._merit.objectives)
            own = []
            for columns, degree, size in tried:
                link = surface.link_for(means[:size, place], limit)
                own.append((Regression(columns, means[:size, place], n[:size], link), degree, size))
            fits.append(min(own, key=lambda fit: n[:inner] @ fit[0].left_out[:inner] ** 2))
        return fits

    @property
    def reach(self) -> float:
        """The distance within which the widest surface holds."""
        return float(self._distances[max(size for *_, size in self.fits) - 1])

    def noise(self) -> np.ndarray:
        """One run's standard deviation in each criterion: for a constraint, on its threshold."""
        archive, variances = self._archive, []
        for place, (fit, _, size) in enumerate(self.fits):
            rows, threshold = self.rows[:size], np.array([archive.criteria[place].threshold])
            slopes, limit = fit.link.slope(fit.fitted), fit.link.slope(threshold)[0]
            # Designs whose mean is far from the threshold say little of the noise there.
            weights = 1 / (1 + np.log(slopes / limit + 1e-300) ** 4)
            freedom = weights @ ((archive.n[rows] - 1) * slopes)
            variances.append(weights @ archive.squares(rows)[:, place] * limit / (freedom or 1))
        return np.sqrt(variances)

    def misfit(self) -> np.ndarray:
        """By criterion, how far the nearer designs' true means seem to be from the surface."""
        archive, count = self._archive, min(size for *_, size in self.fits)
        rows, n = self.rows[:count], archive.n[self.rows[:count]]
        scatter = np.array([n @ fit.residuals[:count] ** 2 / n.sum() for fit, *_ in self.fits])
        pooled = archive.pooled_variance(rows)
        noise = 0 if pooled is None else pooled / n.mean()
        return np.sqrt(np.maximum(scatter - (1 + 3 / np.sqrt(count)) * noise, scatter / 1000))

    def _linked(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and their errors on the links' scales, by point and criterion.

        An objective's error is that of its difference from the centre.
        """
        means, errors = np.empty((2, len(points), len(self.fits)))
        everything = np.vstack([points, self.centre])
        degrees = {degree for _, degree, _ in self.fits}
        columns = {degree: self._columns(everything, degree) for degree in degrees}
        for place, (fit, degree, _) in enumerate(self.fits):
            own, centre = columns[degree][:-1], columns[degree][-1]
            means[:, place] = fit.mean(own)
            errors[:, place] = fit.error(own if place else own - centre)
        return means, errors

    def _signed(self, linked: np.ndarray) -> np.ndarray:
        means = [fit.link.inverse(own) for (fit, *_), own in zip(self.fits, linked.T, strict=True)]
        return self._archive.signed(np.array(means).T)

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The signed values, and how much worse a standard error would make them."""
        means, errors = self._linked(points)
        values = self._signed(means)
        return values, self._signed(means + self._archive.signs * errors) - values

    def within_range(self, margins: np.ndarray) -> np.ndarray:
        """The margins, cut to what each constrained output can take."""
        pairs = zip(self.fits[1:], self._archive.criteria[1:], strict=True)
        room = [
            abs(fit.link.inverse(np.array(-1e3 * own.sign)) - own.threshold)
            if fit.link is not surface.IDENTITY
            else np.inf
            for (fit, *_), own in pairs
        ]
        return np.minimum(margins, 0.9 * np.array(room))

    def optimum(self, margins: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The design that the surfaces put first, of those inside the constraints by `margins`."""
        margins = self.within_range(margins)
        point = self._relaxed_optimum(margins) if self._numbers else self.centre.copy()
        space, designs = self._space, self._space.designs_at(point[None])
        for _ in range(_STEPS):
            points = [
                np.where(np.arange(len(point)) == at, own, point) for at, own in self._categories
            ]
            if (discrete := self._ordered & np.isfinite(space.counts)).any():
                shifts = rng.uniform(-1, 1, (128, len(point))) * rng.uniform(0.5, 1.5, (128, 1))
                points += list(point + discrete * shifts / space.counts)
            if not points:
                break
            near = space.polytope.nearest_allowed(space.relaxed(np.clip(points, 0, 1)))
            inside = space.polytope.contains(near)
            repaired = space.polytope.repaired(near[~inside][: max(0, 8 - inside.sum())])
            designs = np.vstack([designs, near[inside], repaired])
            values, errors = self.predict(places := space.points_of(designs))
            first = ranked(values + _CAUTION * errors, margins, self._merit.scales)[0]
            designs, point = designs[[first]], np.where(self._ordered, point, places[first])
            if not first or not self._categories:
                break
        return designs[0]

    def _relaxed_optimum(self, margins: np.ndarray) -> np.ndarray:
        """The best point of the cube with the centre's categories, by SLSQP."""
        space, count, polytope = self._space, self._numbers, self._space.polytope
        signs, pairs = (
            self._archive.signs,
            zip(self.fits[1:], self._archive.criteria[1:], margins, strict=True),
        )
        limits = [fit.link.forward(own.threshold - own.sign * gap) for (fit, *_), own, gap in pairs]
        usual = self._linked(self._archive.points[self.rows[:50]])[0]
        origins, scales = np.array([usual[0, 0], *limits]), usual.std(0) + 1e-100
        lengths = abs(polytope.rows) @ [own.high - own.low for own in space.variables] + 1e-300
        steps, cached = 1e-5 * np.vstack([np.zeros(count), np.eye(count)]), {}

        def points_at(coordinates: np.ndarray) -> np.ndarray:
            points = np.tile(self.centre, (len(coordinates), 1))
            points[:, self._ordered] += coordinates @ self._colour
            return points

        def evaluated(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The objective, then all that must not be below 0, and their slopes."""
            if at.tobytes() not in cached:
                means, errors = self._linked(points := points_at(at + steps))
                # The floor rounds off the error's kink at the centre.
                own = signs * (means - origins) / scales + _CAUTION * np.hypot(
                    errors / scales, 0.003
                )
                trusted = self.reach**2 - ((at + steps) ** 2).mean(1)
                numbers = points[:, self._ordered]
                table = [own[:, 0], -own[:, 1:], trusted, numbers, 1 - numbers]
                if len(lengths):
                    table.append(
                        (polytope.limits - space.relaxed(points) @ polytope.rows.T) / lengths
                    )
                stacked = np.column_stack(table)
                cached[at.tobytes()] = stacked[0], (stacked[1:] - stacked[0]).T / 1e-5
            if len(cached) > _EVALUATIONS:
                raise StopIteration
            return cached[at.tobytes()]

        reached = [np.zeros(count)]
        with suppress(StopIteration):
            reached.append(
                optimize.minimize(
                    lambda at: (evaluated(at)[0][0], evaluated(at)[1][0].copy()),
                    np.zeros(count),
                    jac=True,
                    method="SLSQP",
                    constraints={
                        "type": "ineq",
                        "fun": lambda at: evaluated(at)[0][1:],
                        "jac": lambda at: evaluated(at)[1][1:],
                    },
                    options={"ftol": 1e-4},
                    callback=lambda at: reached.append(at.copy()),
                ).x
            )
        point = points_at(reached[-1][None])
        sound = np.isfinite(point).all() and self.distances(point)[0] <= 1.5 * self.reach
        return point[0].clip(0, 1) if sound else self.centre.copy()


def ranked(bounds: np.ndarray, margins: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The rows within the margins by their objective, and then the others by how near they are."""
    excess = (np.maximum(0, bounds[:, 1:] + margins * 0.99) / scales[1:]).sum(1)
    return np.lexsort([bounds[:, 0], excess])
