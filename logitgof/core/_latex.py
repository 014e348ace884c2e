"""Text that pdflatex sets without any package."""

import re
import unicodedata

_SYMBOLS = {"≥": r"\geq", "≤": r"\leq", "≠": r"\neq", "≈": r"\approx", "±": r"\pm", "−": "-"}
_SYMBOLS |= {"×": r"\times", "÷": r"\div", "·": r"\cdot", "∞": r"\infty", "°": r"^\circ", "′": "'"}
_SYMBOLS |= {"→": r"\to", "←": r"\gets", "√": r"\surd", "∈": r"\in", "⁄": "/"}
_ESCAPES = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: f"${code}$" for character, code in _SYMBOLS.items()}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After a line break, LaTeX would read these two as its options.
        "[": "{[}",
        "*": "{*}",
    }
)
_KNOWN_TO_LATEX = "ßæÆœŒøØłŁı–—‘’“”£€§©¡¿"
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))


def escaped(text: str) -> str:
    return "".join(map(_escaped, unicodedata.normalize("NFC", text)))


def _escaped(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isspace():
        return " "
    if " " < character <= "~" or character in _KNOWN_TO_LATEX:
        return character
    name = unicodedata.name(character, "")
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", name)
    if greek and "Α" <= character <= "ω":
        letter = greek[2].lower().replace("lamda", "lambda")
        command = letter if greek[1] == "SMALL" else letter.title()
        return _LIKE_LATIN.get(character, rf"$\{command}$")
    plain = unicodedata.normalize("NFKD", character)
    if name.startswith(("SUPERSCRIPT", "SUBSCRIPT")):
        return rf"\text{name.split()[0].lower()}{{{escaped(plain)}}}"
    if len(plain) == 2 and plain[0].isascii() and plain[0].isalpha() and plain[1] in _ACCENTS:
        return rf"\{_ACCENTS[plain[1]]}{{{plain[0]}}}"
    if plain != character:
        return "".join(map(_escaped, plain))
    return f"{{[}}U+{ord(character):04X}]"
