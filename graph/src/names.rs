//! Names for variables, functions, members and types: the module's own, or ones that describe them.

use rspirv::spirv::{BuiltIn, Decoration, Op, StorageClass};

use crate::generators::TINT;
use crate::module::{Id, Module, Scalar, Type};

/// What ANGLE and DXC put in front of the author's names.
const PREFIXES: [&str; 7] = ["webgl_", "_u", "in.var.", "out.var.", "param.var.", "src.", "type."];
/// Starts the name of the empty function that ties a web page's shader to its text.
pub const MARKER: &str = "ulpscope_";
/// What compilers call their own temporaries.
const TEMPORARIES: [&str; 4] = ["param", "arg", "indexable", "temp.var.ret"];

/// The author's name for an id, without what the compiler added. It goes into fingerprints, so a
/// change here would make the findings in users' baselines look new.
pub fn given(module: &Module, id: Id) -> Option<String> {
    let name = module.name(id)?;
    (!TEMPORARIES.contains(&name.as_str())).then(|| tidy(&name)).flatten()
}

fn tidy(name: &str) -> Option<String> {
    // glslang appends a function's parameter types, and zink a block's width.
    let name = name.split(['(', '@']).next().unwrap_or_default();
    let name = PREFIXES.iter().fold(name, |name, prefix| name.strip_prefix(prefix).unwrap_or(name));
    (!name.is_empty()).then(|| name.chars().take(80).collect())
}

/// The name to look for in a declaration. A block without an instance name has its type's.
pub fn declared(module: &Module, id: Id) -> Option<String> {
    given(module, id).or_else(|| given(module, module.pointer(id)?.1))
}

pub fn function(module: &Module, id: Id) -> String {
    let entry_point = || module.entry_points.iter().find(|entry| entry.function == id);
    // Tint moves the code of an entry point into a function of its own.
    let unwrapped = |name: String| {
        name.strip_suffix("_inner")
            .filter(|_| module.generator() == TINT)
            .map(str::to_owned)
            .unwrap_or(name)
    };
    given(module, id)
        .map(unwrapped)
        .or_else(|| tidy(&entry_point()?.name))
        .unwrap_or_else(|| format!("function{id}"))
}

/// A made-up name ends in the id, so that it can be found in a disassembly.
pub fn value(module: &Module, id: Id) -> String {
    if let Some(name) = built_in(module.decoration(id, Decoration::BuiltIn)) {
        return name;
    }
    given(module, id).unwrap_or_else(|| match module.op(id) {
        Op::Variable => variable(module, id),
        Op::FunctionParameter => parameter(module, id),
        _ => match number(module, id, Decoration::SpecId) {
            Some(constant_id) => format!("constant_id{constant_id}"),
            None => format!("t{id}"),
        },
    })
}

fn parameter(module: &Module, id: Id) -> String {
    let index = module.def(id).and_then(|inst| module.index_at(inst.offset));
    let function = index.and_then(|index| module.function_around(index));
    let position = function.and_then(|it| it.parameters.iter().position(|&other| other == id));
    format!("arg{}", position.unwrap_or(0))
}

fn variable(module: &Module, id: Id) -> String {
    let Some((class, pointee)) = module.pointer(id) else { return format!("v{id}") };
    let role = match class {
        StorageClass::Input => "in",
        StorageClass::Output => "out",
        StorageClass::UniformConstant => "texture",
        StorageClass::Uniform if module.decoration(pointee, Decoration::BufferBlock).is_none() => {
            "uniforms"
        }
        StorageClass::Uniform | StorageClass::StorageBuffer => "buffer",
        StorageClass::PushConstant => return "push_constants".to_owned(),
        StorageClass::Workgroup => "shared",
        StorageClass::Private => "global",
        _ => "v",
    };
    let decorated = |kind| number(module, id, kind);
    match (decorated(Decoration::Location), decorated(Decoration::Binding)) {
        (Some(location), _) => format!("{role}_location{location}"),
        (_, Some(binding)) => {
            let set = decorated(Decoration::DescriptorSet).unwrap_or(0);
            format!("{role}_set{set}_binding{binding}")
        }
        _ => format!("{role}{id}"),
    }
}

/// The name of a struct's member, if the author or the API gave it one.
pub fn given_member(module: &Module, structure: Id, member: u32) -> Option<String> {
    built_in(module.member_decoration(structure, member, Decoration::BuiltIn))
        .or_else(|| buffer_of_tint(module, structure))
        .or_else(|| tidy(&module.member_name(structure, member)?))
}

/// Tint wraps each buffer in a struct, whose name starts with the buffer's own.
fn buffer_of_tint(module: &Module, structure: Id) -> Option<String> {
    let is_wrapper = module.generator() == TINT && module.member_name(structure, 0)? == "inner";
    tidy(module.name(structure).filter(|_| is_wrapper)?.rsplit_once("_block")?.0)
}

pub fn member(module: &Module, structure: Id, member: u32) -> String {
    given_member(module, structure, member).unwrap_or_else(|| {
        match module.member_decoration(structure, member, Decoration::Offset) {
            Some([offset]) => format!("offset{offset}"),
            _ => format!("member{member}"),
        }
    })
}

fn number(module: &Module, id: Id, kind: Decoration) -> Option<u32> {
    module.decoration(id, kind)?.first().copied()
}

fn built_in(decoration: Option<&[u32]>) -> Option<String> {
    let name = format!("gl_{:?}", BuiltIn::from_u32(*decoration?.first()?)?);
    Some(name.replace("Id", "ID").replace("Workgroup", "WorkGroup"))
}

pub fn of_type(module: &Module, ty: Id) -> String {
    of_type_with(module, ty, None)
}

/// A type's name, as if its components were of another scalar type.
pub fn of_type_with(module: &Module, ty: Id, component: Option<Scalar>) -> String {
    let prefix = || match component.or(module.scalar(ty)) {
        Some(Scalar::Bool) => "b".to_owned(),
        Some(Scalar::Float(32)) | None => String::new(),
        Some(Scalar::Float(64)) => "d".to_owned(),
        Some(Scalar::Float(bits)) => format!("f{bits}"),
        Some(Scalar::Int { bits: 32, signed }) => if signed { "i" } else { "u" }.to_owned(),
        Some(Scalar::Int { bits, signed }) => format!("{}{bits}", if signed { "i" } else { "u" }),
    };
    match module.ty(ty) {
        Type::Scalar(scalar) => of_scalar(component.unwrap_or(scalar)),
        Type::Vector(_, count) => format!("{}vec{count}", prefix()),
        Type::Matrix(column, columns) => match module.part_count(column).unwrap_or(columns) {
            rows if rows == columns => format!("{}mat{columns}", prefix()),
            rows => format!("{}mat{columns}x{rows}", prefix()),
        },
        Type::Array(element, _) | Type::RuntimeArray(element) => of_type(module, element) + "[]",
        Type::Struct(_) => given(module, ty).unwrap_or_else(|| format!("Struct{ty}")),
        Type::Pointer(..) => "pointer".to_owned(),
        Type::Other => match module.op(ty) {
            Op::TypeVoid => "void",
            Op::TypeSampledImage | Op::TypeSampler => "sampler",
            Op::TypeImage => "image",
            _ => "opaque",
        }
        .to_owned(),
    }
}

fn of_scalar(scalar: Scalar) -> String {
    let sign = |signed| if signed { "" } else { "u" };
    match scalar {
        Scalar::Bool => "bool".to_owned(),
        Scalar::Float(32) => "float".to_owned(),
        Scalar::Float(64) => "double".to_owned(),
        Scalar::Float(bits) => format!("float{bits}_t"),
        Scalar::Int { bits: 32, signed } => format!("{}int", sign(signed)),
        Scalar::Int { bits, signed } => format!("{}int{bits}_t", sign(signed)),
    }
}

/// A value or variable as it would be declared: `mediump vec3 normal`.
pub fn declaration(module: &Module, id: Id, component: Option<Scalar>) -> String {
    let ty = module.pointer(id).map_or(module.type_of(id), |(_, pointee)| pointee);
    let precision = if module.is_relaxed(id) { "mediump " } else { "" };
    format!("{precision}{} {}", of_type_with(module, ty, component), value(module, id))
}

pub fn signature(module: &Module, id: Id) -> String {
    let parameters = module.function(id).map_or(&[][..], |function| &function.parameters);
    let parameters: Vec<String> =
        parameters.iter().map(|&id| declaration(module, id, None)).collect();
    let result = of_type(module, module.type_of(id));
    format!("{result} {}({})", function(module, id), parameters.join(", "))
}
