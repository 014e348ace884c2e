"""Random formulas for `tests/reference/mixed.csv`, as R users write them.

``python -m tests.formulas.grammar COUNT`` prints some, for `tests/reference/formulas.R`.
"""

import random
import re
import sys

R_RULES = {
    "formula": ["cbind(y, n - y) ~ <terms>"] * 5 + ["<logical> ~ m", "factor(a) ~ <plain>"],
    "terms": [
        *["<term> + <term>", "<term> + <term> + <term>", "<term>", "<plain> * <factor>"],
        *["(x + z + g)^2 - x:z", "g / <plain>", "0 + <factor> + <term>", "<term> + offset(z / 4)"],
    ],
    "term": [
        *["I(<number>)", "I(<number>)", "I(<logical>)", "<factor>", "<plain>"],
        *["poly(x, 2)", "ns(<plain>, df = 3)", "bs(z, df = 4, degree = 2)", "scale(<plain>)"],
    ],
    "plain": ["x", "z", "m", "Rel.Hum"],
    "number": [
        *["<plain>", "<plain>", "<plain>", "w", "<plain> * <number>", "<number> - <plain> / 2"],
        *["-<plain>^2", "m %% 2", "m %/% 2", "(<logical>) + a", "log(x, base = 2)", "sqrt(x)"],
        *["ifelse(<logical>, <plain>, 0)", "pmax(<number>, 0.5)", "pmin(z, m, 1)", "round(x)"],
        *["abs(<plain> - median(z))", "qlogis(Rel.Hum)", "as.numeric(factor(k))", "2^-z"],
    ],
    "logical": [
        *["a", "b", "!a", "x > 4", "z <= 0.3", "k == 'b'", 'g != "hi"', "is.na(w)", "w > 3"],
        *["k %in% c('a', 'c')", "m %in% 1:3", "<logical> & <logical>", "<logical> | <logical>"],
        *["!x > mean(x)", "xor(a, z > 0)", "a == T"],
    ],
    "factor": [
        *["k", "g", "a", "factor(m)", "relevel(factor(k), ref = 'b')", "cut(x, 3)"],
        *["cut(x, breaks = c(2, 5, Inf))", "interaction(k, g)", "cut(z, c(-9, 0, 9), right = F)"],
    ],
}


def sentence(rules, rng, start="formula"):
    return re.sub(r"<([a-z]+)>", lambda m: sentence(rules, rng, m[1]), rng.choice(rules[start]))


if __name__ == "__main__":
    rng = random.Random(1)
    print(*dict.fromkeys(sentence(R_RULES, rng) for _ in range(int(sys.argv[1]))), sep="\n")
