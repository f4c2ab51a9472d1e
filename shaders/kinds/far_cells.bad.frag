#version 450
// input: 3000000.0
// expect: f32-loss, undefined
// So far from the origin, the sine no longer follows the number of the cell.
layout(location=0) in vec2 uv;
layout(location=0) out vec4 color;
layout(set=0,binding=0) readonly buffer In { float v[]; };

float sine_hash(vec2 p) {
    return fract(sin(dot(p, vec2(12.9898, 78.233))) * 43758.5453); // <- cause
}

void main() {
    color = vec4(sine_hash(floor(uv * 8.0) + v[0]));
}
