"""DeepInverse's blind Richardson-Lucy beside our methods. Needs the extra `deepinv`.

python -m experiments.blind_rl data/levin/cases.csv --every 4
"""

import statistics
from collections.abc import Callable
from functools import partial

from deepinv.optim import BlindRL
from torch import Tensor

from deblur_torch import deblur
from deblur_torch.evaluation.alignment import aligned_psnr
from experiments.ablation import border_of, grey_cases, print_row, ratio_scorer, table_parser

Blind = Callable[[Tensor, int], tuple[Tensor, Tensor]]


def theirs(iterations: int, image: Tensor, size: int) -> tuple[Tensor, Tensor]:
    sharp, kernel = BlindRL(kernel_size=size, max_iter=iterations, use_fft=True)(image[None])
    return sharp[0], kernel[0, 0]


def ours(method: str, image: Tensor, size: int) -> tuple[Tensor, Tensor]:
    result = deblur(image, method, kernel_size=size)
    return result.image, result.kernel


def main() -> None:
    cases = grey_cases(table_parser(__doc__).parse_args())
    rivals: dict[str, Blind] = {
        f"BlindRL, {count} iterations": partial(theirs, count) for count in (25, 100, 400)
    }
    rivals |= {name: partial(ours, name) for name in ("l0", "auto")}
    print_row("method", "error ratio", "PSNR of its own picture", heading=True)
    with ratio_scorer() as scorer:
        for name, blind in rivals.items():
            figures = []
            for case, sample in cases:
                size = (
                    case.kernel_size if isinstance(case.kernel_size, int) else max(sample.true_kernel.shape)
                )
                (image, kernel), border = blind(sample.blurred, size), border_of(case, sample)
                ratio = scorer(sample.blurred, sample.true_image, kernel, sample.true_kernel, border).figures[
                    "ratio"
                ]
                figures.append((ratio, aligned_psnr(image, sample.true_image, border, reach=10)))
            print_row(name, *map(statistics.mean, zip(*figures, strict=True)))


if __name__ == "__main__":
    main()
