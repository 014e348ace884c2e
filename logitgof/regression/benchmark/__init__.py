"""The benchmark dose, over the curves of the EPA's guidance. Private."""

from logitgof.regression.benchmark._benchmark_dose import BenchmarkDose, benchmark_dose

__all__ = ["BenchmarkDose", "benchmark_dose"]
