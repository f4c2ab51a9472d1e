#version 450
// input: 10.35
// expect: clean
// The argument is just short of where the reciprocal of cosh() is flushed to 0.
#extension GL_EXT_shader_explicit_arithmetic_types_float16 : require
layout(local_size_x=64) in;
layout(set=0,binding=0) readonly buffer In { float v[]; };
layout(set=0,binding=1) writeonly buffer Out { float o[]; };

void main() {
    uint id = gl_GlobalInvocationID.x;
    float16_t x = float16_t((id & 1u) == 0u ? v[0] : -v[0]);
    float16_t y = tanh(x);
    o[id] = float(y);
}
