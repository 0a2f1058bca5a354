"""``python -m rlnumba``, for when the ``rlnumba`` command is not on the path."""

if __name__ == "__main__":
    from rlnumba_cli import main

    main(prog_name="python -m rlnumba")
