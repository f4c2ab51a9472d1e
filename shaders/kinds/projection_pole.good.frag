#version 450
// expect: clean
// input: 0.3137 0.7301 0.5093
// A projective lookup, whose coordinate flies off the texture where w passes through 0.
layout(location=0) in vec2 uv;
layout(location=0) out vec4 color;
layout(set=0,binding=0) readonly buffer In { float v[]; };
layout(set=0,binding=2) uniform sampler2D noise;

void main() {
    float w = uv.x * v[0] + uv.y * v[1] - v[2];
    vec2 projected = (uv - 0.5) * 0.3 / w;
    float inside = step(max(abs(projected.x), abs(projected.y)), 0.5);
    color = texture(noise, projected + 0.5) * inside;
}
