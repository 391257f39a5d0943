"""Times and foreign text, as people read them."""


def clock(seconds: float) -> str:
    """As in 1:02:03."""
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def printable(text: str) -> str:
    """One line with no control characters, which a terminal or a header file would act on."""
    return "".join(character if character.isprintable() else " " for character in text)
