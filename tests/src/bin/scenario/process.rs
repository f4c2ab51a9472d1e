//! Scenarios about instances, devices and the process itself.

use std::ffi::c_void;

use ash::vk;

use crate::app::{App, Setup, chain};
use crate::compute::once;

/// Six instances at once: with no application info, and for Vulkan 1.0 to 1.4.
pub fn versions() {
    let versions = (0..=4).map(|minor| Some(vk::make_api_version(0, 1, minor, 0)));
    let setups =
        [None].into_iter().chain(versions).map(|version| Setup { version, ..<_>::default() });
    Vec::from_iter(setups.map(App::with)).iter().for_each(once);
}

/// Creates a device whose feature chain crashes a layer that writes to it or reads past its end.
/// The chain lies in read-only memory, right before a page that cannot be read. It has structures
/// that no header knows, before and after one that the layer has to change.
pub fn constant_chain() {
    #[repr(C)]
    struct Unknown(vk::StructureType, *const c_void, [vk::Bool32; 2]);
    #[repr(C)]
    struct Chain {
        last: Unknown,
        core: vk::PhysicalDeviceFeatures2<'static>,
        vulkan12: vk::PhysicalDeviceVulkan12Features<'static>,
        first: Unknown,
    }
    let unknown = |number, next| Unknown(vk::StructureType::from_raw(number), next, [0; 2]);
    // SAFETY: the first `mprotect` shows that the first page is mapped and writable. `Chain` is
    // smaller than a page and ends at its aligned end. The mapping is never removed, so the chain
    // outlives `vkCreateDevice`.
    unsafe {
        let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        let start = libc::mmap(std::ptr::null_mut(), 2 * page, libc::PROT_NONE, flags, -1, 0);
        assert_eq!(libc::mprotect(start, page, libc::PROT_READ | libc::PROT_WRITE), 0);
        let at = start.byte_add(page).cast::<Chain>().sub(1);
        let mut vulkan12 = vk::PhysicalDeviceVulkan12Features::default().timeline_semaphore(true);
        vulkan12 = vulkan12.vulkan_memory_model(true);
        vulkan12.p_next = (&raw mut (*at).core).cast();
        at.write(Chain {
            first: unknown(1_000_999_000, (&raw const (*at).vulkan12).cast()),
            vulkan12,
            core: vk::PhysicalDeviceFeatures2 {
                p_next: (&raw mut (*at).last).cast(),
                ..<_>::default()
            },
            last: unknown(1_000_999_001, std::ptr::null()),
        });
        assert_eq!(libc::mprotect(start, page, libc::PROT_READ), 0);
        let app = App::with(Setup { chain: chain(&(*at).first), ..<_>::default() });
        // The validation layer objects to this if the application's own feature got lost.
        app.semaphore(vk::SemaphoreType::TIMELINE);
        once(&app);
    }
}

/// Each round opens the loader, which opens the layer, and closes both again.
pub fn reload() {
    for _ in 0..3 {
        std::thread::spawn(|| once(&App::new())).join().unwrap();
    }
}

/// The parent works before and after a child that has inherited the layer's state.
pub fn fork() {
    once(&App::new());
    // SAFETY: a child has only the thread that forked, so no other thread may hold a lock. The
    // `App` above has been dropped, which ended the driver's threads.
    match unsafe { libc::fork() } {
        0 => {
            once(&App::new());
            // SAFETY: `_exit` has no precondition. It skips the exit handlers, which are the
            // parent's.
            unsafe { libc::_exit(0) }
        }
        child => {
            let mut status = -1;
            // SAFETY: `status` is a live integer, which is all that the call writes.
            unsafe { libc::waitpid(child, &mut status, 0) };
            assert_eq!(status, 0);
        }
    }
    once(&App::new());
}

/// Passes settings of each type through `VK_EXT_layer_settings`.
pub fn layer_settings() {
    fn setting<T>(
        name: &'static std::ffi::CStr,
        ty: vk::LayerSettingTypeEXT,
        values: &[T],
    ) -> vk::LayerSettingEXT<'static> {
        let setting = vk::LayerSettingEXT::default().layer_name(c"VK_LAYER_ULPSCOPE_precision");
        let (value_count, p_values) = (values.len() as u32, values.as_ptr().cast());
        vk::LayerSettingEXT { value_count, p_values, ..setting.setting_name(name).ty(ty) }
    }
    use vk::LayerSettingTypeEXT as Type;
    let (checks, kept) = ([c"spec".as_ptr(), c"mediump".as_ptr()], [c"kept".as_ptr()]);
    let settings = [
        setting(c"checks", Type::STRING, &checks),
        setting(c"subnormals", Type::STRING, &kept).layer_name(c"VK_LAYER_OTHER_layer"),
        setting(c"color_threshold", Type::FLOAT32, &[1.5f32]),
        setting(c"pixel_threshold", Type::FLOAT64, &[1.5f64]),
        setting(c"depth_threshold", Type::INT64, &[1i64]),
        setting(c"exhaustive", Type::BOOL32, &[vk::TRUE]),
        setting(c"buffer_size", Type::UINT32, &[2u32]),
        setting(c"colour_threshold", Type::INT32, &[2i32]),
    ];
    let info = vk::LayerSettingsCreateInfoEXT::default().settings(&settings);
    let instance_extensions = &[ash::ext::layer_settings::NAME];
    once(&App::with(Setup { instance_extensions, instance_chain: chain(&info), ..<_>::default() }));
}

/// Enables every instance extension that the loader offers, as vulkaninfo does.
pub fn all_extensions() {
    let offered =
        unsafe { ash::Entry::load().unwrap().enumerate_instance_extension_properties(None) };
    let offered = offered.unwrap();
    let names = offered.iter().map(|extension| extension.extension_name_as_c_str().unwrap());
    let names: Vec<_> = names.collect();
    assert!(names.contains(&ash::khr::surface::NAME));
    once(&App::with(Setup { instance_extensions: &names, ..<_>::default() }));
}
