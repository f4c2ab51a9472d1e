#version 450
// White with an alpha of 0, so alpha-to-coverage drops every sample.
layout(set = 0, binding = 0) readonly buffer Data { float x; };
layout(location = 0) out vec4 color;
void main() { color = vec4(vec3(x * x), 0.0); }
