//! A Vulkan driver that passes everything on to a real one, with the changes that a test asks for.
//!
//! It sits beneath every layer, so it treats the instrumentation as it treats the application.
//! [`Fault`] says what goes wrong in shaders, `addresses`, `memory`, `properties` and `queues` change what
//! the device offers, `loss` loses the device, `pipelines` watches the compiler, and `icd` is the loader's
//! entry points.

mod addresses;
mod fault;
mod icd;
mod loss;
mod memory;
mod narrowing;
mod pipelines;
mod properties;
mod queues;

pub use fault::Fault;

/// The variable that holds the path of the real driver's library.
pub const REAL_DRIVER: &str = "FAULTY_DRIVER_REAL";
/// The variable that holds the name of a [`Fault`].
pub const FAULT: &str = "FAULTY_DRIVER_FAULT";
/// If this variable is set, the device lacks `bufferDeviceAddress`.
pub const NO_ADDRESSES: &str = "FAULTY_DRIVER_NO_ADDRESSES";
/// If this variable is set, the device calls itself a discrete GPU, and has the memory of one.
pub const DISCRETE: &str = "FAULTY_DRIVER_DISCRETE";
/// If this variable is set, the device lacks `vertexPipelineStoresAndAtomics`.
pub const NO_VERTEX_STORES: &str = "FAULTY_DRIVER_NO_VERTEX_STORES";
/// If this variable is set, the first queue family has a second queue.
pub const TWO_QUEUES: &str = "FAULTY_DRIVER_TWO_QUEUES";
/// The variable that holds the path of a file, to which each shader module is appended.
pub const MODULE_LOG: &str = "FAULTY_DRIVER_MODULE_LOG";
/// The variable that holds the size in bytes from which a shader module is refused.
pub const MODULE_LIMIT: &str = "FAULTY_DRIVER_MODULE_LIMIT";
/// The variable that holds the path of a file, which gets a line for each compile and each bind of a
/// pipeline. Pipeline caches then keep a byte for each compile.
pub const PIPELINE_LOG: &str = "FAULTY_DRIVER_PIPELINE_LOG";
/// The variable that holds a number n. The device is lost at the dispatch that has n before it.
pub const LOST_AT: &str = "FAULTY_DRIVER_LOST_AT";
