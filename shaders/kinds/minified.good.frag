#version 450
// input: 300.3
// expect: clean
// One pixel spans thousands of texels, so an error of a fraction of one cannot be seen.
layout(location=0) in vec2 uv;
layout(location=0) out vec4 color;
layout(set=0,binding=0) readonly buffer In { float v[]; };
layout(set=0,binding=2) uniform sampler2D tex;

void main() {
    color = texture(tex, uv * v[0] * 3.7);
}
