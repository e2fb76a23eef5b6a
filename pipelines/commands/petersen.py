"""`popsize petersen`: a population size from the sizes of two registers and the links between them."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from typing import TYPE_CHECKING

from pipelines.commands.printing import headline, people, print_json, print_warnings

if TYPE_CHECKING:
    from estimation import Rates, TwoListEstimate


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "petersen",
        help="estimate from the counts of two registers, corrected for linkage error",
        description="Estimate a population from two register sizes and the number of links. To correct for "
        "linkage error, give either the true counts or the error rates.",
    )
    parser.add_argument("--n1", type=float, required=True, metavar="N", help="records in register 1")
    parser.add_argument("--n2", type=float, required=True, metavar="N", help="records in register 2")
    parser.add_argument("--links", type=float, required=True, metavar="N", help="links made")
    counts = parser.add_argument_group("correction from counts")
    counts.add_argument("--true-links", type=float, metavar="N", help="links that are true")
    counts.add_argument("--overlap", type=float, metavar="N", help="people truly on both registers")
    rates = parser.add_argument_group("correction from rates")
    rates.add_argument("--alpha", type=float, metavar="X", help="chance that a match is linked (default 1)")
    for side in "12":
        text = f"chance that a record of register {side} with no partner is linked (default 0)"
        rates.add_argument(f"--beta{side}", type=float, metavar="X", help=text)
    rates.add_argument("--one-to-one", action="store_true", help="derive one beta from the other")
    parser.add_argument(
        "--method",
        choices=("asymmetric", "symmetric", "one-way", "chapman"),
        help="the form of the correction (default asymmetric), or Chapman's small-sample estimate",
    )
    parser.add_argument(
        "--overlap-se", type=float, default=0.0, metavar="X", help="standard error of the true overlap"
    )
    parser.add_argument("--level", type=float, default=0.95, metavar="X", help="confidence level (0.95)")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(handler=_handle)


def _handle(args: argparse.Namespace) -> None:
    result = _estimate(args)
    uncorrected = args.n1 * args.n2 / args.links if args.links else float("inf")
    print_warnings(result.warnings)
    if args.json:
        print_json({**asdict(result), "petersen": uncorrected})
        return
    print(headline(result.estimate, result.lower, result.upper, result.level))
    print(
        f"Standard error: {result.se:,.1f}  "
        f"(capture {result.se_capture:,.1f}, linkage {result.se_linkage:,.1f})"
    )
    print(f"Coverage: {result.p1:.1%} in register 1, {result.p2:.1%} in register 2")
    if result.method in ("petersen", "chapman"):
        print(f"Method: {result.method.title()}, which takes the links to be right")
    else:
        print(
            f"Method: {result.method} correction, alpha {result.alpha:.4g}, beta1 {result.beta1:.4g}, "
            f"beta2 {result.beta2:.4g}  (uncorrected: {people(uncorrected)})"
        )


def _estimate(args: argparse.Namespace) -> TwoListEstimate:
    import estimation
    from estimation.correction.rates import check_sizes

    sizes = (args.n1, args.n2, args.links)
    check_sizes(args.n1, args.n2, links=args.links)
    options = {"overlap_se": args.overlap_se, "level": args.level}
    counts = (args.true_links, args.overlap) != (None, None)
    rates = (args.alpha, args.beta1, args.beta2) != (None, None, None) or args.one_to_one
    if counts and rates:
        raise estimation.InputError("give either --true-links and --overlap, or the rates, not both")
    if not (counts or rates):
        if args.method not in (None, "chapman"):
            raise estimation.InputError(
                f"--method {args.method} needs --true-links and --overlap, or --alpha and the betas"
            )
        return (estimation.chapman if args.method else estimation.petersen)(*sizes, **options)
    if args.method == "chapman":
        raise estimation.InputError("--method chapman takes no correction: give the true overlap as --links")
    if rates:
        return estimation.correct_from_rates(*sizes, _rates(args), **options)
    if None in (args.true_links, args.overlap):
        raise estimation.InputError("--true-links and --overlap go together: give both")
    method = args.method or "asymmetric"
    return estimation.correct_from_counts(*sizes, args.true_links, args.overlap, method=method, **options)


def _rates(args: argparse.Namespace) -> Rates:
    from estimation import InputError, Rates, one_to_one_rates

    alpha = 1.0 if args.alpha is None else args.alpha
    if args.one_to_one:
        if args.method not in (None, "asymmetric"):
            raise InputError(f"--one-to-one belongs to the asymmetric correction, not to the {args.method}")
        return one_to_one_rates(args.n1, args.n2, args.links, alpha, beta1=args.beta1, beta2=args.beta2)
    if args.method == "symmetric":
        betas = {args.beta1, args.beta2} - {None} or {0.0}
        if len(betas) > 1:
            raise InputError("the symmetric correction has one beta: give --beta1 alone")
        return Rates(alpha, *[betas.pop()] * 2)
    if args.method == "one-way" and args.beta2:
        raise InputError("the one-way correction has beta2 = 0: leave out --beta2")
    return Rates(alpha, args.beta1 or 0.0, args.beta2 or 0.0)
