"""A word in letters that can be read from across the room."""

_LETTERS = {
    " ": "... ... ... ... ...",
    "A": "### #.# ### #.# #.#",
    "B": "##. #.# ##. #.# ##.",
    "D": "##. #.# #.# #.# ##.",
    "E": "### #.. ##. #.. ###",
    "F": "### #.. ##. #.. #..",
    "I": "### .#. .#. .#. ###",
    "L": "#.. #.. #.. #.. ###",
    "N": "### #.# #.# #.# #.#",
    "O": "### #.# #.# #.# ###",
    "P": "### #.# ### #.. #..",
    "R": "##. #.# ##. #.# #.#",
    "S": "### #.. ### ..# ###",
    "T": "### .#. .#. .#. .#.",
    "U": "#.# #.# #.# #.# ###",
    "Y": "#.# #.# .#. .#. .#.",
}
_HALVES = {"..": " ", "#.": "▀", ".#": "▄", "##": "█"}


def big_word(word: str, *, large: bool) -> str:
    """Three lines high, or with `large`, six."""
    rows = [".".join(parts) for parts in zip(*(_LETTERS[letter].split() for letter in word), strict=True)]
    blank = "." * len(rows[0])
    rows = [blank, *(row for row in rows for _ in range(2)), blank] if large else [blank, *rows]
    width = 3 if large else 2 if len(word) <= 5 else 1
    return "\n".join(
        "".join(_HALVES[top + bottom] * width for top, bottom in zip(*pair, strict=True))
        for pair in zip(rows[::2], rows[1::2], strict=True)
    )
