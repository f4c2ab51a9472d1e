//! The operations of the model's table, as GLSL spells them.

use ulpscope_model::Operation as O;

/// An operation, and GLSL for the first column of its result. `A`, `B` and `C` stand for three
/// vec3, `M` for the matrix of them, and `S` for `C.x`.
pub type Spelling = (O, &'static str);

/// Every driver gives the same bits for the steps of these.
pub const ALGEBRAIC: &[Spelling] = &[
    (O::Neg, "-A"),
    (O::Add, "A + B"),
    (O::Sub, "A - B"),
    (O::Mul, "A * B"),
    (O::Div, "A / B"),
    (O::Mod, "mod(A, B)"),
    (O::Fma, "fma(A, B, C)"),
    (O::Round, "round(A)"),
    (O::RoundEven, "roundEven(A)"),
    (O::Trunc, "trunc(A)"),
    (O::Floor, "floor(A)"),
    (O::Ceil, "ceil(A)"),
    (O::Fract, "fract(A)"),
    (O::Abs, "abs(A)"),
    (O::Sign, "sign(A)"),
    (O::Radians, "radians(A)"),
    (O::Degrees, "degrees(A)"),
    (O::Min, "min(A, B)"),
    (O::Max, "max(A, B)"),
    (O::Clamp, "clamp(A, B, C)"),
    (O::Mix, "mix(A, B, C)"),
    (O::Step, "step(A, B)"),
    (O::SmoothStep, "smoothstep(A, B, C)"),
    (O::Dot, "dot(A, B)"),
    (O::Length, "length(A)"),
    (O::Distance, "distance(A, B)"),
    (O::Cross, "cross(A, B)"),
    (O::FaceForward, "faceforward(A, B, C)"),
    (O::Reflect, "reflect(A, B)"),
    (O::Refract, "refract(A, B, S)"),
    (O::Sqrt, "sqrt(A)"),
    (O::MatVec, "M * A"),
    (O::VecMat, "A * M"),
    (O::MatMul, "(M * M)[0]"),
    (O::OuterProduct, "outerProduct(A, B)[0]"),
    (O::Determinant, "determinant(M)"),
    (O::Inverse, "inverse(M)[0]"),
];

/// These have a step that drivers approximate.
pub const APPROXIMATED: &[Spelling] = &[
    (O::Sin, "sin(A)"),
    (O::Cos, "cos(A)"),
    (O::Tan, "tan(A)"),
    (O::Asin, "asin(A)"),
    (O::Acos, "acos(A)"),
    (O::Atan, "atan(A)"),
    (O::Sinh, "sinh(A)"),
    (O::Cosh, "cosh(A)"),
    (O::Tanh, "tanh(A)"),
    (O::Asinh, "asinh(A)"),
    (O::Acosh, "acosh(A)"),
    (O::Atanh, "atanh(A)"),
    (O::Exp, "exp(A)"),
    (O::Exp2, "exp2(A)"),
    (O::Log, "log(A)"),
    (O::Log2, "log2(A)"),
    (O::InverseSqrt, "inversesqrt(A)"),
    (O::Normalize, "normalize(A)"),
    (O::Atan2, "atan(A, B)"),
    (O::Pow, "pow(A, B)"),
];

/// A vec3 expression of the three named vectors.
pub fn expression(glsl: &str, [a, b, c]: [&str; 3]) -> String {
    let glsl = glsl.replace('M', "mat3(A, B, C)").replace('S', "C.x");
    format!("vec3({})", glsl.replace('A', a).replace('B', b).replace('C', c))
}

#[test]
fn every_formula_that_glsl_can_spell_is_here() {
    let others = [O::QuantizeToF16, O::Rem, O::FusedFma, O::NMin, O::NMax, O::NClamp, O::Modf];
    for op in O::ALL.iter().filter(|op| op.form().is_some() && !op.copies()) {
        let is_spelled = ALGEBRAIC.iter().chain(APPROXIMATED).any(|(other, _)| other == op);
        assert!(is_spelled != others.contains(op), "{op:?}");
    }
}
