//! The numbers under which Khronos has registered the compilers that write SPIR-V.

/// glslang itself, and shaderc over it.
pub const GLSLANG: [u32; 2] = [8, 13];
pub const DXC: u32 = 14;
pub const TINT: u32 = 23;
pub const ANGLE: u32 = 24;
pub const NAGA: u32 = 28;
pub const SLANG: u32 = 40;
