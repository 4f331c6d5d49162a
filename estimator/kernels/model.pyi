# The module that estimator.compiler.generate writes for each model structure.
#
# z: the NX states, the NP parameters, then the unknown offsets; N in all.
# u: the NU inputs as read, their NU rates, the time, then a smoothing width for each of the NS sign() calls.
# c: the NC values that constants() returns.
# Every function takes numbers or packs. In Python, its `py_func` takes numpy arrays with one variable per row.

from collections.abc import Sequence

from estimator.compiler.vectors import Vector

NX: int
NP: int
N: int
NU: int
NY: int
NS: int
NE: int
NC: int
NA: int  # entries of A, the Jacobian of slope()
NH: int  # entries of H, the Jacobian of sense()
A_PATTERN: tuple[tuple[int, int], ...]  # each entry's row and column
H_PATTERN: tuple[tuple[int, int], ...]
LINEAR: bool  # and time-invariant, with no parameters
HAS_DATUMS: bool
DENSE: bool  # it has matrices
SCHEME: str | None  # see estimator/models/schemes.py
DIVISORS: tuple[int, ...]  # places in z of parameters that something is divided by

def constants(values: Sequence[float]) -> list[float]: ...

# The states' derivatives; the entries of A; A·d from those entries.
def slope(z: Vector, u: Vector, c: Vector, out: Vector) -> None: ...
def slope_jacobian(z: Vector, u: Vector, c: Vector, out: Vector) -> None: ...
def slope_tangent(J: Vector, d: Vector, out: Vector) -> None: ...

# The same for the NY readings, offsets included.
def sense(z: Vector, u: Vector, c: Vector, out: Vector) -> None: ...
def sense_jacobian(z: Vector, u: Vector, c: Vector, out: Vector) -> None: ...
def sense_tangent(J: Vector, d: Vector, out: Vector) -> None: ...

# out[j·NX + i] is the derivative of slope i in input j.
def input_gains(z: Vector, u: Vector, c: Vector, out: Vector) -> None: ...

# The variance that reaches each reading directly from the variances v of the inputs and their rates.
def feedthrough(z: Vector, u: Vector, c: Vector, v: Vector, out: Vector) -> None: ...

# What is subtracted from each state before it is reported.
def datums(u: Vector, out: Vector) -> None: ...
def extras(z: Vector, u: Vector, c: Vector, out: Vector) -> None: ...

# Per sign(): its argument's variance, from the flattened covariance P; and how fast it drives that argument.
def sign_variances(z: Vector, u: Vector, c: Vector, P: Vector, out: Vector) -> None: ...
def sign_gains(z: Vector, u: Vector, c: Vector, out: Vector) -> None: ...

# The rest exists only in a module that was generated for a stochastic scheme.
NONLINEAR: tuple[int, ...]  # places in z of the variables that make the model nonlinear

# Makes the products at z's parameters quicker: see product.py. It does nothing for a model without one.
def recentre(z: Vector, c: Vector) -> None: ...

# The tangents for given parameters: d holds only the states and then the offsets.
def slope_given(J: Vector, d: Vector, out: Vector) -> None: ...
def sense_given(J: Vector, d: Vector, out: Vector) -> None: ...

# The places in such a d, starting with the ND that `bank` samples: the nonlinear ones, and those that are measured.
DRAWN_FIRST: tuple[int, ...]
ND: int

# For "taylor" alone: see `SymbolicModel.taylor_terms`.
def taylor_terms(z: Vector, u: Vector, c: Vector, v: Vector, q: Vector, out: Vector) -> None: ...

# The rest exists only for a model with a product m = G(θ)·w, which product.py carries out. Its functions have no
# working `py_func`; evaluate.py calls them.
NM: int
NW: int
PRODUCT_AT: int  # where G's linearisation starts in c
PRODUCT_PARAMETERS: tuple[int, ...]  # places in z of the parameters in G
DENSE_WIDTH: int  # a Jacobian's rows that hold m have an entry in each of this many first columns
OPERAND_PATTERN: tuple[tuple[int, int], ...]
FUNCTIONS: list[str]

def operands(z: Vector, u: Vector, c: Vector, out: Vector) -> None: ...
def operand_jacobian(z: Vector, u: Vector, c: Vector, out: Vector) -> None: ...
def function_by_number(number: int, z: Vector, u: Vector, c: Vector, out: Vector) -> None: ...
