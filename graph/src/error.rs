/// Why a module cannot be rewritten. It then runs as it is.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("not SPIR-V: {0}")]
    NotSpirv(&'static str),
    #[error("damaged SPIR-V at word {offset}: {what}")]
    Damaged { offset: u32, what: &'static str },
    #[error("unknown instruction (opcode {opcode}) at word {offset}")]
    UnknownInstruction { offset: u32, opcode: u32 },
    #[error("{what} is over the limit of {limit}")]
    OverLimit { what: &'static str, limit: usize },
    #[error("the module has no {0} entry point named {1:?}")]
    NoEntryPoint(&'static str, String),
    #[error("unsupported: {0}")]
    Unsupported(&'static str),
}
