#version 450
// input: 4000.0
// expect: f32-loss
// A late clock is wrapped at three rates. That looks like packing, but keeps no leading digits.
layout(location=0) in vec2 uv;
layout(location=0) out vec4 color;
layout(set=0,binding=0) readonly buffer In { float v[]; };

void main() {
    float time = v[0] + uv.x * 0.001; // <- cause
    color = vec4(fract(time), fract(time * 1000.0), fract(time * 40000.0), 1.0); // <- cause
}
