#version 450
// input: 0.001
// expect: branch-flip
// The mediump march cannot come within its tolerance, so the ray never hits.
layout(location=0) in vec2 uv;
layout(location=0) out vec4 color;
layout(set=0,binding=0) readonly buffer In { float v[]; };

void main() {
    mediump float slope = normalize(vec3(uv - 0.5, 1.0)).z, t = 0.0;
    bool hit = false;
    for (int i = 0; i < 32; i++) {
        mediump float d = (20.0 - slope * t) * 0.3; // <- cause
        if (d < v[0]) {
            hit = true;
            break;
        }
        t += d; // <- cause
    }
    color = vec4(hit ? 1.0 : 0.0);
}
