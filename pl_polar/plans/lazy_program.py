"""A plan's program, which may wait to be built until something needs it."""

from collections.abc import Callable

from pl_polar.methods.program import Program


class LazyProgram:
    """The field ``_program``, which may be given a function that builds the program."""

    def __get__(self, plan: object, kind: type | None = None) -> Program:
        if plan is None:
            raise AttributeError("_program")  # so that the field has no default
        if callable(program := vars(plan)["_program"]):
            program = vars(plan)["_program"] = program()
        return program

    def __set__(self, plan: object, program: Program | Callable[[], Program]) -> None:
        vars(plan)["_program"] = program
