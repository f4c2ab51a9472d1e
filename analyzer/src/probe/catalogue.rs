//! The operations that are probed, and the instruction that performs each.

use half::f16;
use rspirv::spirv::{GlslStd450Op as Glsl, Op as Core};
use ulpscope_intervals::{Format, Op, Rules};

use super::shader::Instruction;
use super::shape::{Element, Shape};

pub struct Probe {
    pub op: Op,
    pub format: Format,
    pub instruction: Instruction,
    pub operands: Vec<Shape>,
    /// The shape of the result. An instruction that gives a struct, such as `frexp`, has two.
    pub results: Vec<Shape>,
}

impl Probe {
    /// The format that a conversion between two float types starts from.
    pub fn source(&self) -> Option<Format> {
        match (self.op, self.operands[0].element) {
            (Op::Convert, Element::Float(source)) => Some(source),
            _ => None,
        }
    }

    pub fn name(&self) -> String {
        match (self.op, self.operands[0].element) {
            (Op::Convert, Element::Float(source)) => format!("convert from {source}"),
            (Op::Convert, Element::I32) => "convert from i32".to_owned(),
            (Op::Convert, _) => "convert from u32".to_owned(),
            (op, _) => op.name().to_owned(),
        }
    }

    /// Splits results into the components that the rules judge. A packed word has one per field.
    pub fn components(&self, results: &[f64]) -> Vec<f64> {
        let word = results[0] as u32;
        let (halves, bytes) = ([word as u16, (word >> 16) as u16], word.to_le_bytes());
        match self.op {
            Op::Pack2x16Float => halves.map(|field| f16::from_bits(field).to_f64()).to_vec(),
            Op::Pack2x16Snorm => halves.map(|field| (field as i16).into()).to_vec(),
            Op::Pack2x16Unorm => halves.map(f64::from).to_vec(),
            Op::Pack4x8Snorm => bytes.map(|field| (field as i8).into()).to_vec(),
            Op::Pack4x8Unorm => bytes.map(f64::from).to_vec(),
            _ => results.to_vec(),
        }
    }
}

struct Catalogue {
    format: Format,
    probes: Vec<Probe>,
}

pub fn of(format: Format, rules: Rules) -> Vec<Probe> {
    let mut catalogue = Catalogue { format, probes: Vec::new() };
    catalogue.arithmetic();
    catalogue.conversions();
    catalogue.common(rules);
    // GLSL.std.450 defines these only for 16-bit and 32-bit floats.
    if format != Format::F64 {
        catalogue.transcendental();
    }
    catalogue.geometric();
    if format == Format::F32 {
        catalogue.packing();
    }
    catalogue.probes
}

impl Catalogue {
    fn float(&self) -> Element {
        Element::Float(self.format)
    }

    fn add(
        &mut self,
        op: Op,
        instruction: impl Into<Instruction>,
        operands: &[Shape],
        results: &[Shape],
    ) {
        let (instruction, operands, results) =
            (instruction.into(), operands.into(), results.into());
        self.probes.push(Probe { op, format: self.format, instruction, operands, results });
    }

    /// Operations on scalars of the format.
    fn scalars<I: Into<Instruction> + Copy>(&mut self, result: Element, list: &[(Op, I)]) {
        for &(op, instruction) in list {
            let operands = vec![self.float().scalar(); op.component_wise_arity().unwrap_or(1)];
            self.add(op, instruction, &operands, &[result.scalar()]);
        }
    }

    fn arithmetic(&mut self) {
        let arithmetic = [
            (Op::Add, Core::FAdd),
            (Op::Sub, Core::FSub),
            (Op::Mul, Core::FMul),
            (Op::Div, Core::FDiv),
            (Op::Rem, Core::FRem),
            (Op::Mod, Core::FMod),
            (Op::Neg, Core::FNegate),
        ];
        self.scalars(self.float(), &arithmetic);
        let comparisons = [
            (Op::Eq, Core::FOrdEqual),
            (Op::Ne, Core::FUnordNotEqual),
            (Op::Lt, Core::FOrdLessThan),
            (Op::Le, Core::FOrdLessThanEqual),
            (Op::Gt, Core::FOrdGreaterThan),
            (Op::Ge, Core::FOrdGreaterThanEqual),
        ];
        self.scalars(Element::Bool, &comparisons);
    }

    fn conversions(&mut self) {
        // RelaxedPrecision would make the integers 16 bits wide too.
        if self.format == Format::Mediump {
            return;
        }
        let result = [self.float().scalar()];
        for source in [Format::F16, Format::F32, Format::F64] {
            if source != self.format {
                self.add(Op::Convert, Core::FConvert, &[Element::Float(source).scalar()], &result);
            }
        }
        self.add(Op::Convert, Core::ConvertSToF, &[Element::I32.scalar()], &result);
        self.add(Op::Convert, Core::ConvertUToF, &[Element::U32.scalar()], &result);
        self.scalars(Element::I32, &[(Op::ToI32, Core::ConvertFToS)]);
        self.scalars(Element::U32, &[(Op::ToU32, Core::ConvertFToU)]);
    }

    fn common(&mut self, rules: Rules) {
        let round = if rules == Rules::Wgsl { Glsl::RoundEven } else { Glsl::Round };
        let list = [
            (Op::Abs, Glsl::FAbs),
            (Op::Sign, Glsl::FSign),
            (Op::Floor, Glsl::Floor),
            (Op::Ceil, Glsl::Ceil),
            (Op::Trunc, Glsl::Trunc),
            (Op::Round, round),
            (Op::RoundEven, Glsl::RoundEven),
            (Op::Fract, Glsl::Fract),
            (Op::Min, Glsl::FMin),
            (Op::Max, Glsl::FMax),
            (Op::Clamp, Glsl::FClamp),
            (Op::NMin, Glsl::NMin),
            (Op::NMax, Glsl::NMax),
            (Op::NClamp, Glsl::NClamp),
            (Op::Mix, Glsl::FMix),
            (Op::Step, Glsl::Step),
            (Op::Smoothstep, Glsl::SmoothStep),
            (Op::Fma, Glsl::Fma),
            (Op::Sqrt, Glsl::Sqrt),
            (Op::InverseSqrt, Glsl::InverseSqrt),
        ];
        self.scalars(self.float(), &list);
        let (x, exponent) = (self.float().scalar(), Element::I32.scalar());
        self.add(Op::Ldexp, Glsl::Ldexp, &[x, exponent], &[x]);
        // RelaxedPrecision cannot be put on a struct.
        if self.format != Format::Mediump {
            self.add(Op::Frexp, Glsl::FrexpStruct, &[x], &[x, exponent]);
            self.add(Op::Modf, Glsl::ModfStruct, &[x], &[x, x]);
        }
    }

    fn transcendental(&mut self) {
        let list = [
            (Op::Exp, Glsl::Exp),
            (Op::Exp2, Glsl::Exp2),
            (Op::Log, Glsl::Log),
            (Op::Log2, Glsl::Log2),
            (Op::Pow, Glsl::Pow),
            (Op::Radians, Glsl::Radians),
            (Op::Degrees, Glsl::Degrees),
            (Op::Sin, Glsl::Sin),
            (Op::Cos, Glsl::Cos),
            (Op::Tan, Glsl::Tan),
            (Op::Asin, Glsl::Asin),
            (Op::Acos, Glsl::Acos),
            (Op::Atan, Glsl::Atan),
            (Op::Atan2, Glsl::Atan2),
            (Op::Sinh, Glsl::Sinh),
            (Op::Cosh, Glsl::Cosh),
            (Op::Tanh, Glsl::Tanh),
            (Op::Asinh, Glsl::Asinh),
            (Op::Acosh, Glsl::Acosh),
            (Op::Atanh, Glsl::Atanh),
        ];
        self.scalars(self.float(), &list);
    }

    fn geometric(&mut self) {
        let (x, v, m) = (self.float().scalar(), self.float().vector(3), self.float().matrix(3, 3));
        self.add(Op::Dot, Core::Dot, &[v, v], &[x]);
        self.add(Op::Length, Glsl::Length, &[v], &[x]);
        self.add(Op::Distance, Glsl::Distance, &[v, v], &[x]);
        self.add(Op::Normalize, Glsl::Normalize, &[v], &[v]);
        self.add(Op::Cross, Glsl::Cross, &[v, v], &[v]);
        self.add(Op::FaceForward, Glsl::FaceForward, &[v, v, v], &[v]);
        self.add(Op::Reflect, Glsl::Reflect, &[v, v], &[v]);
        self.add(Op::Refract, Glsl::Refract, &[v, v, x], &[v]);
        self.add(Op::MatVec, Core::MatrixTimesVector, &[m, v], &[v]);
        self.add(Op::VecMat, Core::VectorTimesMatrix, &[v, m], &[v]);
        let (pair, square) = (self.float().vector(2), self.float().matrix(2, 2));
        self.add(Op::MatMul, Core::MatrixTimesMatrix, &[square, square], &[square]);
        self.add(Op::MatScalar, Core::MatrixTimesScalar, &[square, x], &[square]);
        self.add(Op::OuterProduct, Core::OuterProduct, &[pair, pair], &[square]);
    }

    fn packing(&mut self) {
        self.scalars(self.float(), &[(Op::QuantizeToF16, Core::QuantizeToF16)]);
        for (fields, pack, packs, unpack, unpacks) in [
            (2, Op::Pack2x16Float, Glsl::PackHalf2x16, Op::Unpack2x16Float, Glsl::UnpackHalf2x16),
            (2, Op::Pack2x16Snorm, Glsl::PackSnorm2x16, Op::Unpack2x16Snorm, Glsl::UnpackSnorm2x16),
            (2, Op::Pack2x16Unorm, Glsl::PackUnorm2x16, Op::Unpack2x16Unorm, Glsl::UnpackUnorm2x16),
            (4, Op::Pack4x8Snorm, Glsl::PackSnorm4x8, Op::Unpack4x8Snorm, Glsl::UnpackSnorm4x8),
            (4, Op::Pack4x8Unorm, Glsl::PackUnorm4x8, Op::Unpack4x8Unorm, Glsl::UnpackUnorm4x8),
        ] {
            let (vector, word) = ([self.float().vector(fields)], [Element::U32.scalar()]);
            self.add(pack, packs, &vector, &word);
            self.add(unpack, unpacks, &word, &vector);
        }
    }
}
