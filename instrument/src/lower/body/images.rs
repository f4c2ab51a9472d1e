//! Texture coordinates: their error in texels, and what the texture holds where they point.

use rspirv::spirv::{Capability, Decoration, Dim, ImageOperands, Op};
use ulpscope_graph::operation::is_between;
use ulpscope_trace::table::{Sink, SinkKind};

use super::Body;
use crate::emit::{F, U};
use crate::lower::judge::Incident;
use crate::lower::lanes::{Lane, Shadow};
use crate::module::{Id, Inst};
use crate::plan::influence;
use crate::shadow::{Decision, Num};

/// The image of a sampled image.
struct Image {
    id: Id,
    dim: Dim,
    arrayed: bool,
    /// In texels, for each dimension.
    sizes: Vec<F>,
}

impl Body<'_> {
    pub fn sample(&mut self, inst: &Inst) -> Vec<Lane> {
        let mut results = self.w.plain_lanes(inst.id, inst.ty);
        let compares = matches!(
            inst.op,
            Op::ImageSampleDrefImplicitLod
                | Op::ImageSampleDrefExplicitLod
                | Op::ImageSampleProjDrefImplicitLod
                | Op::ImageSampleProjDrefExplicitLod
                | Op::ImageDrefGather
        );
        let ids = &inst.args()[1..if compares { 3 } else { 2 }];
        let lanes: Vec<Vec<Lane>> = ids.iter().map(|&id| self.w.lanes(id)).collect();
        if !self.w.any_shadow(ids)
            || !lanes.iter().all(|lanes| !lanes.is_empty() && lanes.iter().all(Lane::is_float))
        {
            return results;
        }
        let operands: Vec<Vec<Num>> = lanes
            .iter()
            .map(|lanes| lanes.iter().map(|lane| self.w.number(lane)).collect())
            .collect();
        self.judge_coordinate(inst, &operands[0]);
        let touched = ids.iter().fold(0, |bits, &id| bits | self.w.plan.shadows.influence(id));
        if touched & (influence::MEDIUMP | influence::F16) == 0
            || !results.iter().all(Lane::is_float)
        {
            return results;
        }
        // The real sample stands for the shadow that the real coordinate is close to.
        let narrow =
            (touched & influence::MEDIUMP != 0).then(|| self.resample(inst, &operands, false));
        let reference =
            (touched & influence::F16 != 0).then(|| self.resample(inst, &operands, true));
        let zero = self.w.b.lit(0);
        let blamed = operands
            .iter()
            .flatten()
            .fold(zero, |blamed, number| self.w.b.worse(blamed, number.tag));
        let marked = self.w.b.flipped(blamed);
        for (index, result) in results.iter_mut().enumerate() {
            let [narrow, reference] = [&narrow, &reference]
                .map(|other| self.w.number(other.as_ref().map_or(result, |lanes| &lanes[index])));
            let texel = Num { reference: reference.reference, ..narrow };
            result.shadow =
                Some(Shadow::Float(self.w.bare_math().remeasured_source(texel, marked)));
        }
        results
    }

    /// Samples again, at one shadow of the coordinate and the depth reference.
    fn resample(&mut self, inst: &Inst, operands: &[Vec<Num>], at_reference: bool) -> Vec<Lane> {
        let mut args = inst.args().to_vec();
        for (arg, numbers) in args[1..].iter_mut().zip(operands) {
            let parts = numbers.iter().map(|number| {
                let value = if at_reference {
                    self.w.bare_math().high(number.reference)
                } else {
                    number.narrow
                };
                let finite = self.w.b.is_finite(value);
                self.w.b.select::<F>(finite, value, 0.0).0
            });
            let parts: Vec<Id> = parts.collect();
            let ty = self.w.b.vector_type(self.w.b.f32, parts.len() as u32);
            *arg = if let [only] = parts[..] {
                only
            } else {
                self.w.b.value(Op::CompositeConstruct, ty, &parts)
            };
        }
        let texel = self.w.b.value(inst.op, inst.ty, &args);
        self.w.plain_lanes(texel, inst.ty)
    }

    fn judge_coordinate(&mut self, inst: &Inst, coordinate: &[Num]) {
        let projects =
            is_between(inst.op, Op::ImageSampleProjImplicitLod, Op::ImageSampleProjDrefExplicitLod);
        let Some(image) = self.image_size(inst.arg(0)).filter(|_| !projects) else { return };
        let mut texels_per_unit = self.texels_per_unit(inst, &image, coordinate);
        if image.dim == Dim::DimCube {
            let mut major = self.w.b.lit(0.0);
            for number in coordinate.iter().take(3) {
                let size = self.w.b.abs(number.narrow);
                major = self.w.b.fmax(major, size);
            }
            let across = self.w.b.fadd(major, major);
            texels_per_unit = vec![self.w.b.fdiv(texels_per_unit[0], across); 3];
        }
        let sink = self.judge.sink(inst.offset, SinkKind::TexCoord);
        let mut worst: Option<(Num, F)> = None;
        for (&number, size) in
            coordinate.iter().zip(texels_per_unit).filter(|(number, _)| !number.exact)
        {
            let error = self.w.bare_math().error(number);
            let error = self.w.b.abs(error);
            let mut damage = self.w.b.fmul(error, size);
            if self.w.plan.shadows.influence(inst.arg(1)) & (influence::MEDIUMP | influence::F16)
                == 0
            {
                damage = self.unless_under_a_pixel(
                    Sink { offset: inst.offset, kind: SinkKind::TexCoord },
                    number,
                    error,
                    damage,
                );
            }
            worst = Some(match worst {
                Some(so_far) => self.more_damaged(so_far, (number, damage)),
                None => (number, damage),
            });
        }
        if let Some((number, damage)) = worst {
            let limit = self.w.b.lit(self.w.plan.config.thresholds.texels);
            self.judge.float(
                &mut self.w,
                Incident { sink, number, damage, limit, real: None, clamps: false },
                0,
            );
        }
    }

    /// A damage of NaN is the worst.
    fn more_damaged(&mut self, (x, of_x): (Num, F), (y, of_y): (Num, F)) -> (Num, F) {
        let [one, other] = [of_x, of_y].map(|damage| self.w.b.bits(damage));
        let takes_y = self.w.b.ult(one, other);
        let decision = Decision { narrow: takes_y, reference: takes_y, tag: self.w.b.lit(0) };
        let [x, y] = [x, y].map(|number| self.w.bare_math().in_f32(number));
        (self.w.bare_math().chosen(decision, y, x), self.w.b.select(takes_y, of_y, of_x))
    }

    /// A shader cannot see whether its sampler takes coordinates in texels. Where Vulkan allows
    /// such a sampler, a coordinate from 2 to about the image's size is taken to be for one.
    fn texels_per_unit(&mut self, inst: &Inst, image: &Image, coordinate: &[Num]) -> Vec<F> {
        let is_plain = match inst.op {
            Op::ImageSampleExplicitLod => inst.arg(2) == ImageOperands::LOD.bits(),
            Op::ImageGather => inst.arg(3) == 0,
            _ => false,
        };
        if !is_plain || image.arrayed || !matches!(image.dim, Dim::Dim1D | Dim::Dim2D) {
            return image.sizes.clone();
        }
        let levels = U(self.w.b.value(Op::ImageQueryLevels, self.w.b.u32, &[image.id]));
        let has_one_level = self.w.b.ieq(levels, 1);
        let scales = image.sizes.iter().zip(coordinate).map(|(&size, number)| {
            let at = self.w.bare_math().high(number.reference);
            let (at, edge) = (self.w.b.abs(at), self.w.b.fmul(size, 1.125));
            let (beyond_unit, within_image) = (self.w.b.flt(2.0, at), self.w.b.flt(at, edge));
            let in_texels = self.w.b.both(beyond_unit, within_image);
            let in_texels = self.w.b.both(in_texels, has_one_level);
            self.w.b.select(in_texels, 1.0, size)
        });
        scales.collect()
    }

    fn image_size(&mut self, sampled_image: Id) -> Option<Image> {
        let image_type = self
            .w
            .module
            .def(self.w.module.type_of(sampled_image))
            .filter(|ty| ty.op == Op::TypeSampledImage)?
            .arg(0);
        let declaration = self.w.module.def(image_type)?;
        let (dim, arrayed) = (Dim::from_u32(declaration.arg(1))?, declaration.arg(3).min(1));
        let count = match dim {
            Dim::Dim1D => 1,
            Dim::Dim2D | Dim::DimCube => 2,
            Dim::Dim3D => 3,
            _ => return None,
        };
        self.w.b.require(Capability::ImageQuery);
        let image = self.w.b.value(Op::Image, image_type, &[sampled_image]);
        if self.w.module.decoration(sampled_image, Decoration::NonUniform).is_some() {
            self.w.b.decorate(image, Decoration::NonUniform, &[]);
        }
        let (ty, level) =
            (self.w.b.vector_type(self.w.b.u32, count + arrayed), self.w.b.lit::<U>(0));
        let size = self.w.b.value(Op::ImageQuerySizeLod, ty, &[image, level.0]);
        let sizes = (0..count).map(|axis| {
            let texels = if count + arrayed == 1 {
                size
            } else {
                self.w.b.extract(self.w.b.u32, size, axis)
            };
            F(self.w.b.pure(Op::ConvertUToF, self.w.b.f32, &[texels]))
        });
        Some(Image { id: image, dim, arrayed: arrayed != 0, sizes: sizes.collect() })
    }
}
