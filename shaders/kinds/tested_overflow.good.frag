#version 450
// input: 400.0
// expect: clean
// The shader tests for the overflow, and has an answer to it.
layout(location=0) in vec2 uv;
layout(location=0) out vec4 color;
layout(set=0,binding=0) readonly buffer In { float v[]; };

void main() {
    mediump float x = (uv.x < 0.5 ? 0.25 : 1.0) * v[0];
    mediump float square = x * x;
    mediump float shade = 8000.0 / square;
    if (isinf(square)) {
        shade = 0.05;
    }
    color = vec4(vec3(shade), 1.0);
}
