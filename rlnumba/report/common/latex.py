"""Turn any text into LaTeX source that prints it literally, under pdfLaTeX with no packages."""

# ruff: noqa: RUF001 (characters that look alike are this file's subject)
import re
import unicodedata


def _pairs(characters: str, commands: str, template: str) -> dict[str, str]:
    """Map each character to `template`, with its word of `commands` in place of the %s."""
    words = commands.split()
    return {key: template % word for key, word in zip(characters, words, strict=True)}


# LaTeX's default font encoding lacks some letters and accents, which its encoding T1 has.
_IN_T1 = r"{\fontencoding{T1}\selectfont%s}"
_SYMBOLS = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # After \\ these would be read as arguments.
    **_pairs(
        "\\~^<>|`€₩₦₱₫₡฿¢£¥‰…•™№†‡",
        "textbackslash textasciitilde textasciicircum textless textgreater textbar textasciigrave "
        "texteuro textwon textnaira textpeso textdong textcolonmonetary textbaht textcent pounds "
        "textyen textperthousand dots textbullet texttrademark textnumero dag ddag",
        r"\%s{}",
    ),
    **_pairs("ŁłŒœıȷ", "L l OE oe i j", r"\%s{}"),
    **_pairs(
        '"«»‹›„‚ÐðÞþĐđŊŋ',
        r"\textquotedbl \guillemotleft \guillemotright \guilsinglleft \guilsinglright "
        r"\quotedblbase \quotesinglbase \DH \dh \TH \th \DJ \dj \NG \ng",
        _IN_T1,
    ),
    **_pairs("’ʼ‘ʻ“”–—‐‑", "' ' ` ` `` '' -- --- - -", "%s"),
    **_pairs(
        "±×√≤≥≠≈∞→←↑↓∈∑∂",
        "pm times surd leq geq neq approx infty rightarrow leftarrow uparrow downarrow in sum "
        "partial",
        r"$\%s$",
    ),
    **_pairs(
        "αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
        "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
        "varsigma sigma tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma "
        "Upsilon Phi Psi Omega",
        r"$\%s$",
    ),
    **_pairs("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "o A B E Z H I K M N O P T X", "%s"),  # Greek, but drawn alike
    **_pairs("⁰¹²³⁴⁵⁶⁷⁸⁹", "0 1 2 3 4 5 6 7 8 9", "$^%s$"),
    **_pairs("₀₁₂₃₄₅₆₇₈₉", "0 1 2 3 4 5 6 7 8 9", "$_%s$"),
    "−": "$-$",
    "⁄": "/",
}
# Unicode's combining accents, and LaTeX's commands for them.
_ACCENTS = _pairs(
    "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327\u0328",
    "` ' ^ ~ = u . \" r H v d textcommabelow c k",
    r"\%s",
)


def escape(text: str) -> str:
    """Return LaTeX source that prints `text` literally under pdfLaTeX.

    A hyphen that starts a number becomes a minus sign. Characters that TeX would join, as it joins
    two hyphens into a dash, are kept apart by ``{}``.
    """
    text = re.sub(r"(?<![\w])-(?=\d)", "−", unicodedata.normalize("NFC", text))
    source = ""
    for piece in map(_character, text):
        joins = source[-1:] + piece[:1] in ("--", "''", "``", "!`", "?`", ",,")
        source += "{}" + piece if joins else piece
    return source


def _character(character: str) -> str:
    """Return the source that prints one character, or its Unicode name if pdfLaTeX cannot.

    `_SYMBOLS` has LaTeX's special characters and those that need a command. The rest of Latin-1
    passes unchanged. Any other is split into simpler ones, such as a letter and its accents.
    """
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if character.isspace():
        return " "
    if unicodedata.category(character) in ("Cc", "Cf"):  # invisible
        return ""
    if character < "\u0100":
        return character
    parts = unicodedata.normalize("NFKD", character)
    first, rest = parts[0], parts[1:]
    if rest and first.isascii() and all(mark in _ACCENTS for mark in rest):
        source = _character(first)
        # TeX centres an accent only over a bare letter, so marks below the letter come last.
        for mark in sorted(rest, key=unicodedata.combining, reverse=True):
            source = f"{_ACCENTS[mark]}{{{source}}}"
        return _IN_T1 % source if "\u0328" in rest else source  # Only T1 has the ogonek.
    if parts != character and all(part.isascii() or part in _SYMBOLS for part in parts):
        return "".join(map(_character, parts))
    return f"({unicodedata.name(character, '?').lower()})"
