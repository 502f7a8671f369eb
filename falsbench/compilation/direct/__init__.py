"""The direct route: from a function's syntax tree to LLVM's instructions, in one pass.

numba supplies the types, each operation on them, and the call from Python. Its passes over bytecode are left
out, since they take several times as long as LLVM. Only this package uses parts of numba that are not public.
"""
