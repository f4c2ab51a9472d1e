#version 450
// White in the third primitive.
layout(location = 0) out vec4 color;
void main() {
  color = vec4(float(gl_PrimitiveID) * 0.5);
}
