// A small vulkan-1.dll for the tests, since Wine's own loads no Windows layers.
//
// It puts one layer between the application and Wine's driver, as LoaderLayerInterface.md describes:
// with negotiation, links, dispatch keys and the callbacks that set them. It finds the layer as a loader
// from before 2024 does, through VK_ADD_LAYER_PATH and the registry. It serves one instance at a time,
// and frees the layer's library with each.
#define VK_NO_PROTOTYPES
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vk_layer.h>
#include <windows.h>

#define LAYER L"VK_LAYER_ULPSCOPE_precision"
#define MANIFEST L"VkLayer_ulpscope_precision.json"
#define OWN(own, function) \
    if (!strcmp(name, #own)) return (PFN_vkVoidFunction)function
#define CALL(lookup, handle, function) ((PFN_##function)lookup(handle, #function))

static PFN_vkGetInstanceProcAddr driver, top_of_instance;
static PFN_vkGetDeviceProcAddr driver_device, top_of_device;
static VkInstance instance;
static HMODULE layer;

// The first word of a dispatchable object is its key, which it shares with its parent.
static void *set_key(void *object, void *parent) {
    return *(void **)object = parent ? *(void **)parent : malloc(1);
}

static VkResult VKAPI_CALL set_instance_data(VkInstance parent, void *object) {
    return set_key(object, parent) ? VK_SUCCESS : VK_ERROR_INITIALIZATION_FAILED;
}

static VkResult VKAPI_CALL set_device_data(VkDevice parent, void *object) {
    return set_instance_data((VkInstance)parent, object);
}

// The driver must not see the loader's structures.
static const void *without(const void *chain, VkStructureType type) {
    VkBaseOutStructure head = {.pNext = (VkBaseOutStructure *)chain};
    for (VkBaseOutStructure *node = &head; node; node = node->pNext)
        while (node->pNext && node->pNext->sType == type) node->pNext = node->pNext->pNext;
    return head.pNext;
}

// The bottom of the chain.

static VkResult VKAPI_CALL last_create_instance(const VkInstanceCreateInfo *given, const VkAllocationCallbacks *allocator,
                                                VkInstance *made) {
    VkInstanceCreateInfo info = *given;
    info.pNext = without(info.pNext, VK_STRUCTURE_TYPE_LOADER_INSTANCE_CREATE_INFO);
    VkResult result = CALL(driver, NULL, vkCreateInstance)(&info, allocator, made);
    if (result == VK_SUCCESS) {
        set_key(instance = *made, NULL);
        driver_device = CALL(driver, instance, vkGetDeviceProcAddr);
    }
    return result;
}

static VkResult VKAPI_CALL last_enumerate(VkInstance parent, uint32_t *count, VkPhysicalDevice *all) {
    VkResult result = CALL(driver, parent, vkEnumeratePhysicalDevices)(parent, count, all);
    for (uint32_t at = 0; all && result >= 0 && at < *count; at++) set_key(all[at], parent);
    return result;
}

static VkResult VKAPI_CALL last_create_device(VkPhysicalDevice physical, const VkDeviceCreateInfo *given,
                                              const VkAllocationCallbacks *allocator, VkDevice *made) {
    VkDeviceCreateInfo info = *given;
    info.pNext = without(info.pNext, VK_STRUCTURE_TYPE_LOADER_DEVICE_CREATE_INFO);
    VkResult result = CALL(driver, instance, vkCreateDevice)(physical, &info, allocator, made);
    if (result == VK_SUCCESS) set_key(*made, NULL);
    return result;
}

static PFN_vkVoidFunction VKAPI_CALL last_lookup(VkInstance handle, const char *name) {
    OWN(vkCreateInstance, last_create_instance);
    OWN(vkEnumeratePhysicalDevices, last_enumerate);
    OWN(vkCreateDevice, last_create_device);
    return driver(handle, name);
}

// Finding the layer.

static HMODULE open_manifest(const wchar_t *path) {
    static char json[1 << 16];
    char library[4 * MAX_PATH];
    wchar_t wide[MAX_PATH];
    FILE *file = _wfopen(path, L"rb");
    if (!file) return NULL;
    json[fread(json, 1, sizeof json - 1, file)] = 0;
    fclose(file);
    const char *key = "\"library_path\": \"", *from = strstr(json, key);
    if (!from) return NULL;
    size_t length = 0;
    for (from += strlen(key); *from && *from != '"' && length < sizeof library - 1; from++)
        library[length++] = *from == '\\' ? *++from : *from;
    library[length] = 0;
    return MultiByteToWideChar(CP_UTF8, 0, library, -1, wide, MAX_PATH) ? LoadLibraryW(wide) : NULL;
}

static HMODULE open_registered(HKEY hive, const wchar_t *list) {
    HMODULE found = NULL;
    wchar_t path[MAX_PATH];
    HKEY key;
    if (RegOpenKeyW(hive, list, &key)) return NULL;
    for (DWORD index = 0; !found; index++) {
        DWORD length = MAX_PATH, is_off, size = sizeof is_off;
        if (RegEnumValueW(key, index, path, &length, NULL, NULL, (BYTE *)&is_off, &size)) break;
        if (!is_off && wcsstr(path, MANIFEST)) found = open_manifest(path);
    }
    RegCloseKey(key);
    return found;
}

static HMODULE open_layer(void) {
    const wchar_t *listed = _wgetenv(L"VK_INSTANCE_LAYERS"), *folders = _wgetenv(L"VK_ADD_LAYER_PATH");
    const wchar_t *list = L"Software\\Khronos\\Vulkan\\ImplicitLayers";
    HMODULE found = NULL;
    if (listed && wcsstr(listed, LAYER)) {
        wchar_t path[MAX_PATH];
        list = L"Software\\Khronos\\Vulkan\\ExplicitLayers";
        if (folders) {
            swprintf(path, MAX_PATH, L"%.*ls\\%ls", (int)wcscspn(folders, L";"), folders, MANIFEST);
            found = open_manifest(path);
        }
    } else if (!_wgetenv(L"ULPSCOPE_ENABLE") || _wgetenv(L"ULPSCOPE_DISABLE")) {
        return NULL;
    }
    if (!found) found = open_registered(HKEY_LOCAL_MACHINE, list);
    return found ? found : open_registered(HKEY_CURRENT_USER, list);
}

// The top of the chain.

static PFN_vkGetDeviceProcAddr layer_device;

static VkResult VKAPI_CALL create_instance(const VkInstanceCreateInfo *given, const VkAllocationCallbacks *allocator,
                                           VkInstance *made) {
    VkNegotiateLayerInterface terms = {.sType = LAYER_NEGOTIATE_INTERFACE_STRUCT,
                                       .loaderLayerInterfaceVersion = CURRENT_LOADER_LAYER_INTERFACE_VERSION};
    top_of_instance = last_lookup;
    layer_device = NULL;
    if ((layer = open_layer())) {
        void *negotiate = (void *)GetProcAddress(layer, "vkNegotiateLoaderLayerInterfaceVersion");
        if (!negotiate || ((PFN_vkNegotiateLoaderLayerInterfaceVersion)negotiate)(&terms)) return VK_ERROR_LAYER_NOT_PRESENT;
        top_of_instance = terms.pfnGetInstanceProcAddr;
        layer_device = terms.pfnGetDeviceProcAddr;
    }
    VkStructureType type = VK_STRUCTURE_TYPE_LOADER_INSTANCE_CREATE_INFO;
    VkLayerInstanceLink link = {.pfnNextGetInstanceProcAddr = last_lookup};
    VkLayerInstanceCreateInfo linking = {type, given->pNext, VK_LAYER_LINK_INFO, {.pLayerInfo = &link}};
    VkLayerInstanceCreateInfo callback = {type, &linking, VK_LOADER_DATA_CALLBACK, {.pfnSetInstanceLoaderData = set_instance_data}};
    VkInstanceCreateInfo info = *given;
    info.pNext = &callback;
    return CALL(top_of_instance, NULL, vkCreateInstance)(&info, allocator, made);
}

static void VKAPI_CALL destroy_instance(VkInstance handle, const VkAllocationCallbacks *allocator) {
    CALL(top_of_instance, handle, vkDestroyInstance)(handle, allocator);
    if (layer) FreeLibrary(layer);
    layer = NULL;
}

static VkResult VKAPI_CALL create_device(VkPhysicalDevice physical, const VkDeviceCreateInfo *given,
                                         const VkAllocationCallbacks *allocator, VkDevice *made) {
    VkStructureType type = VK_STRUCTURE_TYPE_LOADER_DEVICE_CREATE_INFO;
    VkLayerDeviceLink link = {NULL, last_lookup, driver_device};
    VkLayerDeviceCreateInfo linking = {type, given->pNext, VK_LAYER_LINK_INFO, {.pLayerInfo = &link}};
    VkLayerDeviceCreateInfo callback = {type, &linking, VK_LOADER_DATA_CALLBACK, {.pfnSetDeviceLoaderData = set_device_data}};
    VkDeviceCreateInfo info = *given;
    info.pNext = &callback;
    top_of_device = layer_device ? layer_device : driver_device;
    return CALL(top_of_instance, instance, vkCreateDevice)(physical, &info, allocator, made);
}

// As in Khronos's loader, these get their keys only after the layer has returned them.

static void VKAPI_CALL get_queue(VkDevice device, uint32_t family, uint32_t index, VkQueue *queue) {
    CALL(top_of_device, device, vkGetDeviceQueue)(device, family, index, queue);
    set_key(*queue, device);
}

static VkResult VKAPI_CALL allocate_commands(VkDevice device, const VkCommandBufferAllocateInfo *info, VkCommandBuffer *all) {
    VkResult result = CALL(top_of_device, device, vkAllocateCommandBuffers)(device, info, all);
    for (uint32_t at = 0; result == VK_SUCCESS && at < info->commandBufferCount; at++) set_key(all[at], device);
    return result;
}

static PFN_vkVoidFunction VKAPI_CALL device_lookup(VkDevice device, const char *name) {
    OWN(vkGetDeviceQueue, get_queue);
    OWN(vkAllocateCommandBuffers, allocate_commands);
    return top_of_device(device, name);
}

__declspec(dllexport) PFN_vkVoidFunction VKAPI_CALL vkGetInstanceProcAddr(VkInstance handle, const char *name) {
    if (!driver) driver = (PFN_vkGetInstanceProcAddr)(void *)GetProcAddress(LoadLibraryW(L"winevulkan.dll"), "vk_icdGetInstanceProcAddr");
    OWN(vkCreateInstance, create_instance);
    OWN(vkDestroyInstance, destroy_instance);
    OWN(vkCreateDevice, create_device);
    OWN(vkGetDeviceProcAddr, device_lookup);
    return !driver ? NULL : handle ? top_of_instance(handle, name) : driver(NULL, name);
}
