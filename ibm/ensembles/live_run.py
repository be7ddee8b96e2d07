"""A replicate that is advanced and changed by hand, and that `simulate` repeats exactly."""

import math
import tempfile
import time
import weakref
from collections.abc import Mapping
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from ibm.ensembles.run_dataset import RunDataset
from ibm.ensembles.saved_replicates import SavedReplicates
from ibm.ensembles.study import Study, check_times, written_out
from ibm.errors import InputError, SimulationError, place
from ibm.files.attributes import coordinates
from ibm.files.model_sources import ModelSource, load
from ibm.files.run_variables import Results
from ibm.files.substitutions import Substitutions
from ibm.files.unfinished_work import Journal
from ibm.language.doubts import warn_of_doubts
from ibm.language.features import require
from ibm.language.model import Model
from ibm.language.settings import MOST, real
from ibm.replicate.method_choice import choose_method
from ibm.replicate.stepper import Stepper
from ibm.replicate.weather import Weather

RECORD = ("distribution", "patches")  # the rest would grow in memory as the run goes on
SPACING_DIGITS = 8  # so that any multiple up to the most samples is written exactly as a float
USUAL_SAMPLES = 500  # for which `auto` chooses, if the model has no end time
Amounts = Mapping[str, float | str]


class LiveRun:
    """One replicate that goes on for as long as it is advanced, and can be changed on the way.

    `simulate(live.model, record=live.record)` gives the same numbers as `live.to_dataset()`. The samples are kept in
    a temporary file, so memory does not grow with them.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "size": 100}`.
        spacing: The time between samples.
        method: "auto", "exact" or "leap"; by default the model's own. It is chosen once, at the start.
        seed: By default the model's own, or else one is drawn.

    Example:
        >>> live = tl.LiveRun("allee", {"size": 100}, spacing=0.5, seed=1)
        >>> live.advance(3).time.values.tolist()
        [0.0, 0.5, 1.0]
        >>> live.intervene(set={"m": 3})
        1.5
    """

    record = RECORD

    def __init__(
        self,
        model: ModelSource,
        changes: Amounts | None = None,
        *,
        spacing: float,
        method: str | None = None,
        seed: int | None = None,
    ) -> None:
        with place("spacing"):
            if (spacing := real(spacing)) <= 0:
                raise InputError(f"must be above 0, but is {spacing:g}")
        self._spacing = Fraction(f"{spacing:.{SPACING_DIGITS}g}")
        given = load(model).revised(changes, {"method": method, "seed": seed})
        settings = given.settings
        if settings.method == "tss":
            raise InputError("a live run follows individuals, which the tss method does not; use exact or leap")
        kept = {key: x for key in ("size", "method", "seed", "tolerance") if (x := getattr(settings, key)) is not None}
        given = given.with_run(kept | {"until": settings.until or USUAL_SAMPLES * spacing})
        check_times(given.revised({}, {"until": 0}))
        warn_of_doubts(given)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._start(written_out(given, choose_method(given)[0]))

    def _start(self, model: Model) -> None:
        self._stepper, self._fault = Stepper(model, self._spacing), ""
        self._file.truncate(0)

    @property
    def model(self) -> Model:
        """With the changes as interventions, and the settings of a run up to the last sample."""
        samples = max(self._stepper.taken, 1)
        model = self._stepper.model.revised({}, {"until": self._stepper.time_of(samples - 1), "samples": samples})
        return written_out(model, model.settings.method)

    @property
    def time(self) -> float:
        """It lies between two samples if `advance` ran out of seconds."""
        return self._stepper.time

    @property
    def parameters(self) -> dict[str, float]:
        """As the interventions so far have left them."""
        return self._stepper.parameters

    def advance(self, samples: int = 1, seconds: float = math.inf) -> xr.Dataset:
        """Take so many more samples, or as many as fit into the `seconds` of computing.

        Returns:
            The new samples, under the names of a run. The attribute `stop_reason` is "population_limit" or
            "condition" once the replicate has stopped, and empty until then.
        """
        if self._fault:
            raise SimulationError(self._fault)
        stepper, deadline, taken = self._stepper, time.monotonic() + seconds, list[Any]()
        while len(taken) < samples and not stepper.has_stopped and not (taken and time.monotonic() > deadline):
            try:
                if stepper.taken == MOST["samples"]:
                    raise InputError(f"a run holds at most {MOST['samples']:,} samples")
                sample = stepper.step(lambda: time.monotonic() < deadline)
            except InputError as error:
                self._fault = str(error)
                if not taken:  # otherwise the next call raises it, and these samples are not lost
                    raise
                break
            if sample is None:
                break
            self._file.seek(0, 2)
            self._file.write(sample.tobytes())
            taken.append(sample)
        return self._part(np.array(taken, stepper.sample_type))

    def intervene(
        self,
        set: Amounts | None = None,
        remove: Amounts | None = None,
        add: Amounts | None = None,
        traits: Amounts | None = None,
    ) -> float:
        """Change parameters or populations, with the keys of an intervention. One that is refused changes nothing.

        Returns:
            The time at which it acts, which is that of the next sample. Until the run has left t = 0 it acts on the
            start, and the first sample is taken again.
        """
        stepper, keys = self._stepper, {"set": set, "remove": remove, "add": add, "traits": traits}
        is_at_start = stepper.taken <= 1 and stepper.time == 0
        when, sections = 0.0 if is_at_start else stepper.first_open_time, stepper.model.to_dict()
        known = sections.setdefault("interventions", {})
        name = next(name for k in range(1, len(known) + 2) if (name := f"change_{k}") not in known)
        known[name] = {"time": when} | {key: dict(values) for key, values in keys.items() if values}
        model = Model(**sections)
        require(model.settings.method, model)
        if is_at_start:
            self._start(model)
        elif any("random" in x.reads for x in model.interventions if x.name == name):
            raise InputError("an amount cannot be random once the run has begun; draw it, and give the number")
        elif model.parameters.keys() != stepper.model.parameters.keys():
            raise InputError("a patch cannot get a parameter of its own once the run has begun; list it in the patch")
        else:
            stepper.adopt(model)
        return when

    def morphs(self) -> list[dict[str, Any]]:
        """The clusters among the living, with `species`, `traits`, `density`, and `densities` by population."""
        model, found = self._stepper.model, []
        for species in model.species:
            for means, counts in zip(*self._stepper.morphs(species), strict=True):
                traits = {trait.label: x for trait, x in zip(species.traits, means.tolist(), strict=True)}
                own = zip(species.populations, counts.tolist(), strict=True)
                densities = {model.populations[k].label: n / model.size for k, n in own if n}
                total = sum(densities.values())
                found.append({"species": species.name, "traits": traits, "density": total, "densities": densities})
        return found

    def to_dataset(self) -> xr.Dataset:
        """The run so far, as `simulate` gives it."""
        if not self._stepper.taken:
            raise InputError("no sample has been taken yet; call advance first")
        model = self.model
        settings = model.settings
        self._file.seek(0)
        samples = np.frombuffer(self._file.read(), self._stepper.sample_type).copy()
        if model.drivers:  # these go on after a replicate has stopped
            samples["drivers"] = Weather(model, settings.seed or 0).at(settings.times())
        study = Study(model, {}, list(RECORD), methods=[(settings.method, "as requested")], requested=settings.method)
        saved = SavedReplicates(Journal("run"), 1, 1)
        saved.add(0, range(1), {name: values for name, (_, values) in self._variables(samples).items()})
        return RunDataset(study, [model], saved).dataset()

    def _variables(self, samples: Any) -> dict[str, Any]:
        """Of the latest samples."""
        stepper = self._stepper
        results = Results(stepper.model.revised({}, {"samples": len(samples)}), 1, RECORD)
        end = stepper.end | {"sampled": stepper.end["sampled"] - stepper.taken + len(samples)}
        arrays = {name: samples[name] for name in samples.dtype.names}
        results.store(SimpleNamespace(**arrays, **end, substitutions=Substitutions(), recorded={}), samples["drivers"])
        return results.variables()

    def _part(self, samples: Any) -> xr.Dataset:
        stepper = self._stepper
        times = [stepper.time_of(k) for k in range(stepper.taken - len(samples), stepper.taken)]
        found = self._variables(samples if len(samples) else np.zeros(1, stepper.sample_type)) if stepper.taken else {}
        variables = {
            name: (dimensions[1:], values[0, : len(samples)] if "time" in dimensions else values[0])
            for name, (dimensions, values) in found.items()
            if "time" in dimensions or name == "extinction_time"
        }
        reason = str(found["stop_reason"][1][0]) if stepper.has_stopped else ""
        return xr.Dataset(variables, {"time": times, **coordinates(stepper.model)}, {"stop_reason": reason})
