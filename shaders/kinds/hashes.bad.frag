#version 450
// input: 0.37
// expect: mediump-loss
// In mediump the last product has no fraction left, so the noise collapses.
layout(location=0) in vec2 uv;
layout(location=0) out vec4 color;
layout(set=0,binding=0) readonly buffer In { float v[]; };

void main() {
    mediump vec3 p = fract(vec3(gl_FragCoord.xyx + v[0]) * 0.1031); // <- cause
    p += dot(p, p.yzx + 33.33); // <- cause
    color = vec4(vec3(fract((p.x + p.y) * p.z)), 1.0); // <- cause
}
