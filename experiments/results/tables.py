"""Each function prints the table of its name. Rows that stand together have the same cases."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from statistics import mean, median

from deblur_torch.evaluation.cases import Case
from deblur_torch.evaluation.pictures import HARM
from deblur_torch.evaluation.protocols import PROTOCOLS
from deblur_torch.evaluation.runs import show
from experiments.markdown import print_row

from . import variants
from .store import Store
from .trials import Figures, Kernel, Picture, Sharp, Trial, TrueKernel

_SUN_CASES = 32
_CONFIDENT, _CLEAR_GAIN, _UNCHANGED = 0.8, 1.0, 40.0
_PAPERS = ("michaeli", "yu", "goldstein")
_SOLVERS = ("wiener", "hyper_laplacian", "tv_l1", "levin", "sparse", "richardson_lucy", "epll", "pnp")
_RIVALS = {"wiener": (0.002, 0.005, 0.012, 0.03), "richardson_lucy": (10, 16, 25, 40)}
_PHOTO_SETS = {
    "Köhler: a real camera's shake": ("kohler", ""),
    "`handheld`: real frames of bursts": ("handheld", ""),
    "`focus`: real missed focus, 4.4 MP": ("focus", ""),
    "`camera`: simulated JPEGs by day": ("camera", "day"),
    "`camera`: at night": ("camera", "night"),
    "`pages`: simulated photos of text": ("pages", ""),
    "`gyro`: simulated rotation": ("gyro", ""),
    "GoPro: moving scenes": ("gopro", ""),
    "DPDD: real defocus": ("dpdd", ""),
}


def photos(store: Store) -> None:
    print_row(
        "photos",
        "cases",
        "gain, dB",
        "worst",
        "cases that gain 1 dB",
        "cases harmed",
        "seconds",
        heading=True,
    )
    every: list[Figures] = []
    for title, (name, prefix) in _PHOTO_SETS.items():
        every += (figures := store.measure(Picture(), store.cases(name, prefix=prefix)))
        gains = _column(figures, "gain")
        clear = sum(gain >= _CLEAR_GAIN for gain in gains)
        print_row(
            title,
            len(gains),
            _signed(mean(gains)),
            _signed(min(gains)),
            clear,
            _harmed(gains),
            _time(figures),
        )
    sure = [case["gain"] >= _CLEAR_GAIN for case in every if case["confidence"] > _CONFIDENT]
    print(
        f"\nOf the {len(sure)} results with a confidence above {_CONFIDENT}, {sum(sure)} gain 1 dB or more."
    )


def sharp(store: Store) -> None:
    print_row("sharp input", "pictures", f"back within {_UNCHANGED:.0f} dB", heading=True)
    cases = store.cases("camera", prefix="day")
    rows = {
        "a photo, as a PNG": [Sharp(None)],
        "as a JPEG of quality 75": [Sharp(75)],
        "a crop of 224², as a JPEG of quality 90": [Sharp(90, seed) for seed in range(4)],
        "a simulated pattern of 224²": [Sharp(None, seed, True) for seed in range(4)],
    }
    for title, trials in rows.items():
        psnrs = [case["psnr"] for trial in trials for case in store.measure(trial, cases)]
        print_row(title, len(psnrs), sum(psnr >= _UNCHANGED for psnr in psnrs))


def ablation(store: Store) -> None:
    sets = {"`camera`": ("camera", 8), "`pages`": ("pages", 4), "`handheld`": ("handheld", 4)}
    sets |= {"Köhler": ("kohler", 4), "Sun": ("sun", 4)}
    trials = {title: Picture(**fields) for title, fields in variants.AUTO.items()}
    _gains(store, "`auto`", trials, {title: store.cases(*chosen) for title, chosen in sets.items()})


def methods_on_photos(store: Store) -> None:
    sets = {"`camera` by day": store.cases("camera", prefix="day")}
    sets |= {"at night": store.cases("camera", prefix="night"), "`handheld`": store.cases("handheld")}
    _gains(
        store, "`method=`", {f"`{name}`": Picture(name) for name in ("auto", "learned", "l0", *_PAPERS)}, sets
    )


def preparation(store: Store) -> None:
    changes: variants.Variants = {
        "": {},
        ", tone curve left": {"undo_tone_curve": False},
        ", lights left": {"highlight_margin": None},
    }
    trials = {
        f"`{name}`{title}": Picture(name, settings)
        for name in ("michaeli", "yu")
        for title, settings in changes.items()
    }
    trials["`goldstein`"] = Picture("goldstein")
    trials["`goldstein`, no `error_limit`"] = Picture("goldstein", {"decision.error_limit": None})
    _gains(store, "`method=`", trials, {"`camera`": store.cases("camera", 8)})


def long_trails(store: Store) -> None:
    trials = {"the default": Picture("michaeli")}
    trials["`finest_size=null`"] = Picture("michaeli", {"finest_size": None})
    trials["`least_echo=0`"] = Picture("michaeli", {"least_echo": 0.0})
    _gains(store, "`method=michaeli`", trials, {"Köhler": store.cases("kohler")})


def kernels(store: Store) -> None:
    _on_sun_and_levin(store, ("auto", "learned", "l0", *_PAPERS))


def presets(store: Store) -> None:
    _on_sun_and_levin(store, (f"{name}_paper" for name in _PAPERS))


def long_kernels(store: Store) -> None:
    trials = {
        "`auto`, size found": Kernel("auto", found=True),
        "`learned`": Kernel("learned"),
        "`l0`": Kernel("l0"),
    }
    _ratios(store, "`method=`", trials, {"Lai": store.cases("lai")})


def solvers(store: Store) -> None:
    sets = {"Sun": store.cases("sun/quick.csv"), "Levin": store.cases("levin")}
    print_row("PSNR in dB", *_titles(sets), heading=True)

    def psnr(trial: Trial, cases: list[Case]) -> float:
        return mean(_column(store.measure(trial, cases), "psnr"))

    for name in (*_SOLVERS, "learned", "auto"):
        print_row(f"`{name}`", *(psnr(TrueKernel(name), cases) for cases in sets.values()))
    for name, settings in _RIVALS.items():
        best = (
            max(psnr(TrueKernel(name, setting), cases) for setting in settings) for cases in sets.values()
        )
        print_row(f"scikit-image's `{name}`, the best of {len(settings)} settings", *best)


def references(store: Store) -> None:
    scenes = {case.files[1]: case for case in store.cases("pairs")}  # a roll replaces each case's own blur
    columns = {
        "`pairs`": (store.cases("pairs"), "given", 0.0),
        "`pairs` under a roll": (list(scenes.values()), "given", 20.0),
        "`handheld`": (store.cases("handheld"), "burst", 0.0),
    }
    titles = (f"{title} ({len(cases)})" for title, (cases, *_) in columns.items())
    print_row("mean / worst gain, dB", *titles, heading=True)
    for title, method, given in (("`auto` alone", "auto", False), ("`hacohen`", "hacohen", True)):
        runs = (
            store.measure(Picture(method, reference=reference if given else None, streak=streak), cases)
            for cases, reference, streak in columns.values()
        )
        print_row(title, *(_mean_and_worst(_column(figures, "gain")) for figures in runs))


def _on_sun_and_levin(store: Store, names: Iterable[str]) -> None:
    sets = {"Sun": store.cases("sun", _SUN_CASES), "Levin": store.cases("levin")}
    _ratios(store, "`method=`", {f"`{name}`": Kernel(name) for name in names}, sets)


def _departures(method: str, rows: variants.Variants, counts: Mapping[str, int]) -> Callable[[Store], None]:
    def table(store: Store) -> None:
        trials = {_with_keys(title, settings): Kernel(method, settings) for title, settings in rows.items()}
        sets = {name.title(): store.cases(name, count) for name, count in counts.items()}
        _ratios(store, "variant", trials, sets)

    return table


def _ratios(store: Store, corner: str, trials: Mapping[str, Trial], sets: Mapping[str, list[Case]]) -> None:
    print_row(corner, *_titles(sets), "seconds", heading=True)
    for title, trial in trials.items():
        runs = [store.measure(trial, cases) for cases in sets.values()]
        print_row(title, *(_ratio_summary(_column(figures, "ratio")) for figures in runs), _time(runs[0]))


def _gains(store: Store, corner: str, trials: Mapping[str, Trial], sets: Mapping[str, list[Case]]) -> None:
    print_row(corner, *_titles(sets), "harmed", "seconds", heading=True)
    for title, trial in trials.items():
        runs = [store.measure(trial, cases) for cases in sets.values()]
        every = [case for figures in runs for case in figures]
        means = (_signed(mean(_column(figures, "gain"))) for figures in runs)
        print_row(title, *means, _harmed(_column(every, "gain")), _time(every))


def _titles(sets: Mapping[str, list[Case]]) -> Iterator[str]:
    return (f"{title} ({len(cases)})" for title, cases in sets.items())


def _with_keys(title: str, settings: Mapping[str, object]) -> str:
    keys = " ".join(f"{key}={show(value)}" for key, value in settings.items())
    return f"{title}: `{keys}`" if keys else title


def _ratio_summary(ratios: list[float]) -> str:
    success = mean(ratio < PROTOCOLS["sparse"].success for ratio in ratios)
    return f"{mean(ratios):.2f} / {max(ratios):.1f} / {success:.0%}"


def _mean_and_worst(gains: list[float]) -> str:
    return f"{_signed(mean(gains))} / {_signed(min(gains))}"


def _column(figures: list[Figures], name: str) -> list[float]:
    return [case[name] for case in figures]


def _signed(gain: float) -> str:
    return f"{gain:+.2f}".replace("-", "−")


def _harmed(gains: list[float]) -> int:
    return sum(gain < HARM for gain in gains)


def _time(figures: list[Figures]) -> str:
    return f"{median(_column(figures, 'seconds')):.1f}"


TABLES: dict[str, Callable[[Store], None]] = {
    **{table.__name__: table for table in (photos, sharp, ablation, methods_on_photos, preparation)},
    **{table.__name__: table for table in (kernels, presets, long_kernels, long_trails, solvers, references)},
    "michaeli": _departures("michaeli", variants.MICHAELI, {"sun": 4, "levin": 8}),
    "yu": _departures("yu", variants.YU, {"sun": 4, "levin": 8}),
    "goldstein": _departures("goldstein", variants.GOLDSTEIN, {"sun": 8}),
    "hacohen": _departures("hacohen", variants.HACOHEN, {"pairs": 4}),
}
