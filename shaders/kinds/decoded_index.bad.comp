#version 450
// input: 20000000.0
// expect: f32-loss
// The index jumps about as noise does, but an f32 this large has lost its last bit.
layout(local_size_x=64) in;
layout(set=0,binding=0) readonly buffer In { float v[]; };
layout(set=0,binding=1) writeonly buffer Out { float o[]; };

void main() {
    uint id = gl_GlobalInvocationID.x;
    float index = v[0] + float(id) * 3.0; // <- cause
    o[id] = mod(index, 4.0);
}
