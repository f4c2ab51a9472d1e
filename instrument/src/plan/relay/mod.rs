//! One shader's end of a [`Relay`]. [`pairing`] decides the relay itself, from both shaders.

mod pairing;
#[cfg(test)]
mod tests;

pub use pairing::{Receiver, pair};
use rspirv::spirv::{Op, StorageClass};
use ulpscope_graph::Error;
use ulpscope_graph::module::{EntryPoint, Function, Id, Module};
use ulpscope_graph::shapes::Shapes;
use ulpscope_graph::varyings::{Varying, varyings};
use ulpscope_trace::model::Stage;
use ulpscope_trace::relay::{Cargo, Relay};
use ulpscope_trace::table::{Operation, Precision, RestartReason, Site};

use super::influence;

/// The default is that of a shader with no relay.
#[derive(Default)]
pub struct RelayEnd {
    /// In a sender, the output of each of the relay's scalars.
    pub sent: Vec<Varying>,
    /// In a sender, its other outputs. Those with no reason to be judged here harm nothing.
    pub unsent: Vec<(Varying, Option<RestartReason>)>,
    /// In a fragment shader, the input of each of the relay's scalars.
    pub received: Vec<Varying>,
}

impl RelayEnd {
    pub fn new(
        module: &Module,
        shapes: &Shapes,
        entries: &[&EntryPoint],
        relay: Option<&Relay>,
    ) -> Result<RelayEnd, Error> {
        let Some(relay) = relay else { return Ok(RelayEnd::default()) };
        let unfit = || Error::Unsupported("a relay that was made for another shader");
        let &[entry] = entries else { return Err(unfit()) };
        let receives = entry.stage == Stage::Fragment;
        let class = if receives { StorageClass::Input } else { StorageClass::Output };
        let all = varyings(module, shapes, entry, class).ok_or_else(unfit)?;
        let own = relay.scalars.iter().map(|scalar| all.iter().find(|it| it.slot == scalar.slot));
        let own: Vec<Varying> =
            own.map(|it| it.copied().ok_or_else(unfit)).collect::<Result<_, _>>()?;
        if receives {
            return Ok(RelayEnd { received: own, ..RelayEnd::default() });
        }
        let reason = |it: &Varying| Some(relay.left.iter().find(|left| left.0 == it.slot)?.1);
        let unsent = all.iter().filter(|it| it.scalar.is_float() && !own.contains(it));
        let unsent = unsent.map(|it| (*it, reason(it))).collect();
        Ok(RelayEnd { sent: own, unsent, received: Vec::new() })
    }

    /// The sites that [`Relay::site`] numbers. Each stands at the declaration of its input.
    pub fn sites(&self, module: &Module) -> Vec<Site> {
        let sites = self.received.iter().cycle().take(2 * self.received.len()).map(|input| Site {
            offset: module.def(input.variable).map_or(0, |inst| inst.offset),
            op: Operation::Narrow,
            precision: Precision::F32,
            strict: false,
        });
        sites.collect()
    }

    /// The loads that get a shadow from the relay, with the [`influence`] that it has.
    pub fn loads(
        &self,
        module: &Module,
        functions: &[&Function],
        relay: Option<&Relay>,
    ) -> Vec<(Id, u8)> {
        let Some(relay) = relay.filter(|_| !self.received.is_empty()) else { return Vec::new() };
        let code = functions.iter().flat_map(|function| module.body(function));
        let loads = code.filter(|inst| inst.op == Op::Load).flat_map(|load| {
            let variable = module.pointer_path(load.arg(0)).0;
            let inputs = self.received.iter().zip(&relay.scalars);
            inputs.filter(move |(input, _)| input.variable == variable).map(|(_, scalar)| {
                let is_narrow = scalar.cargo == Cargo::Shadows;
                (load.id, if is_narrow { influence::MEDIUMP } else { influence::F32 })
            })
        });
        loads.collect()
    }
}
