"""What a journal wants: a table of effects, subgroups, their forest plot, and methods. Private."""

from logitgof.regression.paper._effect_table import EffectTable
from logitgof.regression.paper._methods import MethodsText
from logitgof.regression.paper._subgroups import subgroup_table
from logitgof.regression.paper._variables import variable_table

__all__ = ["EffectTable", "MethodsText", "subgroup_table", "variable_table"]
