//! Every device function that the layer intercepts.

use std::ffi::{CStr, c_void};

use ash::vk::*;
use ulpscope_trace::work::CommandKind::{Dispatch, Draw, TraceRays};

use super::{Failure, Scope, get_proc_addr};
use crate::capture::creation;
use crate::channel::layouts;
use crate::commands::{
    self, bindings, buffers, executables, labels, passes, push_constants, push_descriptors,
    transfers,
};
use crate::ffi::{self, erase};
use crate::pipelines::{self, render_pass};
use crate::shaders::{identifiers, modules, names, shader_objects};
use crate::work::{descriptors, resources, set_layouts, updates};
use crate::{device, queues};

type Allocator<'a> = *const AllocationCallbacks<'a>;
type Table = *const StridedDeviceAddressRegionKHR;

#[rustfmt::skip]
hooks! {
    Shaders {
        vkCreateShaderModule:
            (handle: Device, info: *const ShaderModuleCreateInfo, allocator: Allocator,
             module: *mut ShaderModule) -> Result = after(modules::created, info, module);
        vkDestroyShaderModule: (handle: Device, module: ShaderModule, allocator: Allocator) -> ()
            = before(modules::destroy, module);
        vkGetShaderModuleIdentifierEXT:
            (handle: Device, module: ShaderModule, out: *mut ShaderModuleIdentifierEXT) -> ()
            = after(identifiers::of_module, module, out);
        vkGetShaderModuleCreateInfoIdentifierEXT:
            (handle: Device, info: *const ShaderModuleCreateInfo, out: *mut ShaderModuleIdentifierEXT)
            -> () = after(identifiers::of_code, info, out);

        vkCreateComputePipelines:
            (handle: Device, cache: PipelineCache, count: u32,
             infos: *const ComputePipelineCreateInfo, allocator: Allocator, out: *mut Pipeline)
            -> Result = instead(pipelines::create);
        vkCreateGraphicsPipelines:
            (handle: Device, cache: PipelineCache, count: u32,
             infos: *const GraphicsPipelineCreateInfo, allocator: Allocator, out: *mut Pipeline)
            -> Result = instead(pipelines::create);
        vkCreateRayTracingPipelinesNV:
            (handle: Device, cache: PipelineCache, count: u32,
             infos: *const RayTracingPipelineCreateInfoNV, allocator: Allocator, out: *mut Pipeline)
            -> Result = instead(pipelines::create);
        vkCreateRayTracingPipelinesKHR:
            (handle: Device, operation: DeferredOperationKHR, cache: PipelineCache, count: u32,
             infos: *const RayTracingPipelineCreateInfoKHR, allocator: Allocator,
             out: *mut Pipeline) -> Result = instead(pipelines::create_undeferred);
        vkDestroyPipeline: (handle: Device, pipeline: Pipeline, allocator: Allocator) -> ()
            = before(pipelines::destroy, pipeline);

        vkCreateShadersEXT:
            (handle: Device, count: u32, infos: *const ShaderCreateInfoEXT, allocator: Allocator,
             out: *mut ShaderEXT) -> Result = instead(shader_objects::create);
        vkGetShaderBinaryDataEXT:
            (handle: Device, shader: ShaderEXT, size: *mut usize, data: *mut c_void) -> Result
            = instead(shader_objects::binary_data);
        vkDestroyShaderEXT: (handle: Device, shader: ShaderEXT, allocator: Allocator) -> ()
            = before(shader_objects::destroy, shader);

        vkCreateRenderPass:
            (handle: Device, info: *const RenderPassCreateInfo, allocator: Allocator,
             pass: *mut RenderPass) -> Result = instead(render_pass::create);
        vkCreateRenderPass2 | vkCreateRenderPass2KHR:
            (handle: Device, info: *const RenderPassCreateInfo2, allocator: Allocator,
             pass: *mut RenderPass) -> Result = instead(render_pass::create2);
        vkDestroyRenderPass: (handle: Device, pass: RenderPass, allocator: Allocator) -> ()
            = before(render_pass::destroy, pass);

        vkSetDebugUtilsObjectNameEXT:
            (handle: Device, info: *const DebugUtilsObjectNameInfoEXT) -> Result
            = before(names::debug_utils, info);
        vkDebugMarkerSetObjectNameEXT:
            (handle: Device, info: *const DebugMarkerObjectNameInfoEXT) -> Result
            = before(names::debug_marker, info);
    }
    Commands {
        vkCmdBindPipeline: (handle: CommandBuffer, point: PipelineBindPoint, pipeline: Pipeline) -> ()
            = instead(executables::pipeline);
        vkCmdBindShadersEXT:
            (handle: CommandBuffer, count: u32, stages: *const ShaderStageFlags,
             shaders: *const ShaderEXT) -> () = before(executables::shaders, count, stages, shaders);
        vkCmdBeginTransformFeedbackEXT:
            (handle: CommandBuffer, first: u32, count: u32, buffers: *const Buffer,
             offsets: *const u64) -> () = before(executables::begin_capture);
        vkCmdEndTransformFeedbackEXT:
            (handle: CommandBuffer, first: u32, count: u32, buffers: *const Buffer,
             offsets: *const u64) -> () = before(executables::end_capture);
        vkCmdBindDescriptorSets:
            (handle: CommandBuffer, point: PipelineBindPoint, layout: PipelineLayout, first: u32,
             count: u32, sets: *const DescriptorSet, offset_count: u32, offsets: *const u32) -> ()
            = before(bindings::sets, point, layout, first, count, sets, offset_count, offsets);
        vkCmdBindDescriptorSets2 | vkCmdBindDescriptorSets2KHR:
            (handle: CommandBuffer, info: *const BindDescriptorSetsInfoKHR) -> ()
            = before(bindings::sets2, info);
        vkCmdPushDescriptorSet | vkCmdPushDescriptorSetKHR:
            (handle: CommandBuffer, point: PipelineBindPoint, layout: PipelineLayout, set: u32,
             count: u32, writes: *const WriteDescriptorSet) -> ()
            = before(push_descriptors::push, point, layout, set, count, writes);
        vkCmdPushDescriptorSet2 | vkCmdPushDescriptorSet2KHR:
            (handle: CommandBuffer, info: *const PushDescriptorSetInfoKHR) -> ()
            = before(push_descriptors::push2, info);
        vkCmdPushDescriptorSetWithTemplate | vkCmdPushDescriptorSetWithTemplateKHR:
            (handle: CommandBuffer, template: DescriptorUpdateTemplate, layout: PipelineLayout,
             set: u32, data: *const c_void) -> ()
            = before(push_descriptors::push_by_template, template, layout, set, data);
        vkCmdPushDescriptorSetWithTemplate2 | vkCmdPushDescriptorSetWithTemplate2KHR:
            (handle: CommandBuffer, info: *const PushDescriptorSetWithTemplateInfoKHR) -> ()
            = before(push_descriptors::push_by_template2, info);
        vkCmdSetDescriptorBufferOffsetsEXT:
            (handle: CommandBuffer, point: PipelineBindPoint, layout: PipelineLayout, first: u32,
             count: u32, indices: *const u32, offsets: *const u64) -> ()
            = before(bindings::descriptor_buffers, point);
        vkCmdSetDescriptorBufferOffsets2EXT:
            (handle: CommandBuffer, info: *const SetDescriptorBufferOffsetsInfoEXT) -> ()
            = before(bindings::descriptor_buffers2, info);
        vkCmdBindVertexBuffers:
            (handle: CommandBuffer, first: u32, count: u32, handles: *const Buffer,
             offsets: *const u64) -> ()
            = before(bindings::vertex_buffers, first, count, handles, offsets);
        vkCmdBindVertexBuffers2 | vkCmdBindVertexBuffers2EXT:
            (handle: CommandBuffer, first: u32, count: u32, handles: *const Buffer,
             offsets: *const u64, sizes: *const u64, strides: *const u64) -> ()
            = before(bindings::vertex_buffers, first, count, handles, offsets);
        vkCmdPushConstants:
            (handle: CommandBuffer, layout: PipelineLayout, stages: ShaderStageFlags, offset: u32,
             size: u32, values: *const c_void) -> () = instead(push_constants::push);
        vkCmdPushConstants2 | vkCmdPushConstants2KHR:
            (handle: CommandBuffer, info: *const PushConstantsInfoKHR) -> ()
            = instead(push_constants::push2);

        vkCmdDraw:
            (handle: CommandBuffer, vertices: u32, instances: u32, first: u32, first_instance: u32)
            -> () = command(Draw, vertices, instances);
        vkCmdDrawIndexed:
            (handle: CommandBuffer, indices: u32, instances: u32, first: u32, shift: i32,
             first_instance: u32) -> () = command(Draw, indices, instances);
        vkCmdDrawIndirect | vkCmdDrawIndexedIndirect | vkCmdDrawMeshTasksIndirectEXT
        | vkCmdDrawMeshTasksIndirectNV:
            (handle: CommandBuffer, buffer: Buffer, offset: u64, draws: u32, stride: u32) -> ()
            = command(Draw, draws);
        vkCmdDrawIndirectCount | vkCmdDrawIndirectCountKHR | vkCmdDrawIndirectCountAMD
        | vkCmdDrawIndexedIndirectCount | vkCmdDrawIndexedIndirectCountKHR
        | vkCmdDrawIndexedIndirectCountAMD | vkCmdDrawMeshTasksIndirectCountEXT
        | vkCmdDrawMeshTasksIndirectCountNV:
            (handle: CommandBuffer, buffer: Buffer, offset: u64, counts: Buffer, count_offset: u64,
             most: u32, stride: u32) -> () = command(Draw);
        vkCmdDrawIndirectByteCountEXT:
            (handle: CommandBuffer, instances: u32, first_instance: u32, counts: Buffer,
             count_offset: u64, skipped: u32, stride: u32) -> () = command(Draw, instances);
        vkCmdDrawMultiEXT:
            (handle: CommandBuffer, draws: u32, infos: *const MultiDrawInfoEXT, instances: u32,
             first_instance: u32, stride: u32) -> () = command(Draw, draws, instances);
        vkCmdDrawMultiIndexedEXT:
            (handle: CommandBuffer, draws: u32, infos: *const MultiDrawIndexedInfoEXT,
             instances: u32, first_instance: u32, stride: u32, shift: *const i32) -> ()
            = command(Draw, draws, instances);
        vkCmdDrawMeshTasksEXT: (handle: CommandBuffer, x: u32, y: u32, z: u32) -> ()
            = command(Draw, x, y, z);
        vkCmdDrawMeshTasksNV: (handle: CommandBuffer, tasks: u32, first: u32) -> ()
            = command(Draw, tasks);
        vkCmdDispatch: (handle: CommandBuffer, x: u32, y: u32, z: u32) -> ()
            = command(Dispatch, x, y, z);
        vkCmdDispatchBase | vkCmdDispatchBaseKHR:
            (handle: CommandBuffer, base_x: u32, base_y: u32, base_z: u32, x: u32, y: u32, z: u32)
            -> () = command(Dispatch, x, y, z);
        vkCmdDispatchIndirect: (handle: CommandBuffer, buffer: Buffer, offset: u64) -> ()
            = command(Dispatch);
        vkCmdTraceRaysKHR:
            (handle: CommandBuffer, generation: Table, miss: Table, hit: Table, callable: Table,
             x: u32, y: u32, z: u32) -> () = command(TraceRays, x, y, z);
        vkCmdTraceRaysIndirectKHR:
            (handle: CommandBuffer, generation: Table, miss: Table, hit: Table, callable: Table,
             address: u64) -> () = command(TraceRays);
        vkCmdTraceRaysIndirect2KHR: (handle: CommandBuffer, address: u64) -> () = command(TraceRays);
        vkCmdTraceRaysNV:
            (handle: CommandBuffer, generation: Buffer, generation_offset: u64, miss: Buffer,
             miss_offset: u64, miss_stride: u64, hit: Buffer, hit_offset: u64, hit_stride: u64,
             callable: Buffer, callable_offset: u64, callable_stride: u64, x: u32, y: u32, z: u32)
            -> () = command(TraceRays, x, y, z);
        vkCmdExecuteCommands: (handle: CommandBuffer, count: u32, handles: *const CommandBuffer) -> ()
            = before(commands::execute, count, handles);

        vkCmdBeginRenderPass:
            (handle: CommandBuffer, info: *const RenderPassBeginInfo, contents: SubpassContents) -> ()
            = before(passes::begin, info);
        vkCmdBeginRenderPass2 | vkCmdBeginRenderPass2KHR:
            (handle: CommandBuffer, info: *const RenderPassBeginInfo, begin: *const SubpassBeginInfo)
            -> () = before(passes::begin, info);
        vkCmdNextSubpass: (handle: CommandBuffer, contents: SubpassContents) -> ()
            = before(passes::next_subpass);
        vkCmdNextSubpass2 | vkCmdNextSubpass2KHR:
            (handle: CommandBuffer, begin: *const SubpassBeginInfo, end: *const SubpassEndInfo) -> ()
            = before(passes::next_subpass);
        vkCmdBeginRendering | vkCmdBeginRenderingKHR:
            (handle: CommandBuffer, info: *const RenderingInfo) -> ()
            = before(passes::begin_rendering, info);
        vkCmdEndRenderPass | vkCmdEndRendering | vkCmdEndRenderingKHR: (handle: CommandBuffer) -> ()
            = after(passes::ended);
        vkCmdEndRenderPass2 | vkCmdEndRenderPass2KHR | vkCmdEndRendering2EXT | vkCmdEndRendering2KHR:
            (handle: CommandBuffer, info: *const c_void) -> () = after(passes::ended);

        vkCmdBeginDebugUtilsLabelEXT: (handle: CommandBuffer, info: *const DebugUtilsLabelEXT) -> ()
            = before(labels::begin, info);
        vkCmdDebugMarkerBeginEXT: (handle: CommandBuffer, info: *const DebugMarkerMarkerInfoEXT) -> ()
            = before(labels::begin_marker, info);
        vkCmdEndDebugUtilsLabelEXT | vkCmdDebugMarkerEndEXT: (handle: CommandBuffer) -> ()
            = before(labels::end);

        vkCmdCopyBuffer:
            (handle: CommandBuffer, from: Buffer, to: Buffer, count: u32, regions: *const BufferCopy)
            -> () = before(transfers::copy, from, to, count, regions);
        vkCmdCopyImage:
            (handle: CommandBuffer, from: Image, from_layout: ImageLayout, to: Image,
             to_layout: ImageLayout, count: u32, regions: *const ImageCopy) -> ()
            = before(transfers::copy, from, to, count, regions);
        vkCmdBlitImage:
            (handle: CommandBuffer, from: Image, from_layout: ImageLayout, to: Image,
             to_layout: ImageLayout, count: u32, regions: *const ImageBlit, filter: Filter) -> ()
            = before(transfers::copy, from, to, count, regions);
        vkCmdResolveImage:
            (handle: CommandBuffer, from: Image, from_layout: ImageLayout, to: Image,
             to_layout: ImageLayout, count: u32, regions: *const ImageResolve) -> ()
            = before(transfers::copy, from, to, count, regions);
        vkCmdCopyBufferToImage:
            (handle: CommandBuffer, from: Buffer, to: Image, layout: ImageLayout, count: u32,
             regions: *const BufferImageCopy) -> () = before(transfers::copy, from, to, count, regions);
        vkCmdCopyImageToBuffer:
            (handle: CommandBuffer, from: Image, layout: ImageLayout, to: Buffer, count: u32,
             regions: *const BufferImageCopy) -> () = before(transfers::copy, from, to, count, regions);
        vkCmdCopyBuffer2 | vkCmdCopyBuffer2KHR:
            (handle: CommandBuffer, info: *const CopyBufferInfo2) -> ()
            = before(transfers::copy2, info);
        vkCmdCopyImage2 | vkCmdCopyImage2KHR:
            (handle: CommandBuffer, info: *const CopyImageInfo2) -> ()
            = before(transfers::copy2, info);
        vkCmdBlitImage2 | vkCmdBlitImage2KHR:
            (handle: CommandBuffer, info: *const BlitImageInfo2) -> ()
            = before(transfers::copy2, info);
        vkCmdResolveImage2 | vkCmdResolveImage2KHR:
            (handle: CommandBuffer, info: *const ResolveImageInfo2) -> ()
            = before(transfers::copy2, info);
        vkCmdCopyBufferToImage2 | vkCmdCopyBufferToImage2KHR:
            (handle: CommandBuffer, info: *const CopyBufferToImageInfo2) -> ()
            = before(transfers::copy2, info);
        vkCmdCopyImageToBuffer2 | vkCmdCopyImageToBuffer2KHR:
            (handle: CommandBuffer, info: *const CopyImageToBufferInfo2) -> ()
            = before(transfers::copy2, info);
        vkCmdFillBuffer: (handle: CommandBuffer, buffer: Buffer, offset: u64, size: u64, value: u32)
            -> () = before(transfers::fill, buffer, offset, size);
        vkCmdUpdateBuffer:
            (handle: CommandBuffer, buffer: Buffer, offset: u64, size: u64, data: *const c_void) -> ()
            = before(transfers::fill, buffer, offset, size);
        vkCmdClearColorImage | vkCmdClearDepthStencilImage:
            (handle: CommandBuffer, image: Image, layout: ImageLayout, value: *const c_void,
             count: u32, ranges: *const ImageSubresourceRange) -> ()
            = before(transfers::clear, image, count, ranges);
        vkCmdClearAttachments:
            (handle: CommandBuffer, count: u32, attachments: *const ClearAttachment,
             rect_count: u32, rects: *const ClearRect) -> () = before(transfers::clear_attachments);
        vkCmdSetAlphaToCoverageEnableEXT: (handle: CommandBuffer, enable: Bool32) -> ()
            = before(executables::alpha_to_coverage, enable);
        vkCmdSetSampleMaskEXT: (handle: CommandBuffer, samples: SampleCountFlags, mask: *const u32)
            -> () = before(executables::sample_mask, samples, mask);
        vkCmdSetBlendConstants: (handle: CommandBuffer, constants: *const [f32; 4]) -> ()
            = before(passes::blend_constants, constants);
    }
    Audit {
        vkCreateImage:
            (handle: Device, info: *const ImageCreateInfo, allocator: Allocator, out: *mut Image)
            -> Result = instead(creation::image);
        vkCreateBuffer:
            (handle: Device, info: *const BufferCreateInfo, allocator: Allocator, out: *mut Buffer)
            -> Result = instead(creation::buffer);
        vkAllocateMemory:
            (handle: Device, info: *const MemoryAllocateInfo, allocator: Allocator,
             out: *mut DeviceMemory) -> Result = after(creation::allocated, info, out);
        vkCreateImageView:
            (handle: Device, info: *const ImageViewCreateInfo, allocator: Allocator,
             out: *mut ImageView) -> Result = after(resources::created, info, out);
        vkCreateBufferView:
            (handle: Device, info: *const BufferViewCreateInfo, allocator: Allocator,
             out: *mut BufferView) -> Result = after(resources::created, info, out);
        vkDestroyImage: (handle: Device, image: Image, allocator: Allocator) -> ()
            = before(resources::destroy, image);
        vkDestroyBuffer: (handle: Device, buffer: Buffer, allocator: Allocator) -> ()
            = before(resources::destroy, buffer);
        vkDestroyImageView: (handle: Device, view: ImageView, allocator: Allocator) -> ()
            = before(resources::destroy, view);
        vkDestroyBufferView: (handle: Device, view: BufferView, allocator: Allocator) -> ()
            = before(resources::destroy, view);
        vkCreateFramebuffer:
            (handle: Device, info: *const FramebufferCreateInfo, allocator: Allocator,
             out: *mut Framebuffer) -> Result = instead(creation::framebuffer);
        vkDestroyFramebuffer: (handle: Device, framebuffer: Framebuffer, allocator: Allocator) -> ()
            = before(passes::destroy_framebuffer, framebuffer);
        vkCreateSwapchainKHR:
            (handle: Device, info: *const SwapchainCreateInfoKHR, allocator: Allocator,
             out: *mut SwapchainKHR) -> Result = instead(creation::swapchain);
        vkGetSwapchainImagesKHR:
            (handle: Device, swapchain: SwapchainKHR, count: *mut u32, images: *mut Image) -> Result
            = after(resources::got_swapchain_images, swapchain, count, images);
        vkDestroySwapchainKHR: (handle: Device, swapchain: SwapchainKHR, allocator: Allocator) -> ()
            = before(resources::destroy_swapchain, swapchain);

        vkCreateDescriptorSetLayout:
            (handle: Device, info: *const DescriptorSetLayoutCreateInfo, allocator: Allocator,
             out: *mut DescriptorSetLayout) -> Result = after(set_layouts::created, info, out);
        vkDestroyDescriptorSetLayout:
            (handle: Device, layout: DescriptorSetLayout, allocator: Allocator) -> ()
            = before(set_layouts::destroy, layout);
        vkCreatePipelineLayout:
            (handle: Device, info: *const PipelineLayoutCreateInfo, allocator: Allocator,
             out: *mut PipelineLayout) -> Result = instead(layouts::create);
        vkDestroyPipelineLayout: (handle: Device, layout: PipelineLayout, allocator: Allocator) -> ()
            = before(layouts::destroy, layout);
        vkAllocateDescriptorSets:
            (handle: Device, info: *const DescriptorSetAllocateInfo, out: *mut DescriptorSet)
            -> Result = after(descriptors::allocated, info, out);
        vkFreeDescriptorSets:
            (handle: Device, pool: DescriptorPool, count: u32, sets: *const DescriptorSet) -> Result
            = before(descriptors::free, pool, count, sets);
        vkResetDescriptorPool:
            (handle: Device, pool: DescriptorPool, flags: DescriptorPoolResetFlags) -> Result
            = before(descriptors::empty_pool, pool);
        vkDestroyDescriptorPool: (handle: Device, pool: DescriptorPool, allocator: Allocator) -> ()
            = before(descriptors::empty_pool, pool);
        vkUpdateDescriptorSets:
            (handle: Device, write_count: u32, writes: *const WriteDescriptorSet, copy_count: u32,
             copies: *const CopyDescriptorSet) -> ()
            = before(updates::update, write_count, writes, copy_count, copies);
        vkCreateDescriptorUpdateTemplate | vkCreateDescriptorUpdateTemplateKHR:
            (handle: Device, info: *const DescriptorUpdateTemplateCreateInfo, allocator: Allocator,
             out: *mut DescriptorUpdateTemplate) -> Result
            = after(updates::template_created, info, out);
        vkDestroyDescriptorUpdateTemplate | vkDestroyDescriptorUpdateTemplateKHR:
            (handle: Device, template: DescriptorUpdateTemplate, allocator: Allocator) -> ()
            = before(updates::destroy_template, template);
        vkUpdateDescriptorSetWithTemplate | vkUpdateDescriptorSetWithTemplateKHR:
            (handle: Device, set: DescriptorSet, template: DescriptorUpdateTemplate,
             data: *const c_void) -> () = before(updates::update_by_template, set, template, data);

        vkAllocateCommandBuffers:
            (handle: Device, info: *const CommandBufferAllocateInfo, out: *mut CommandBuffer)
            -> Result = after(buffers::allocated, info, out);
        vkFreeCommandBuffers:
            (handle: Device, pool: CommandPool, count: u32, handles: *const CommandBuffer) -> ()
            = before(buffers::free, count, handles);
        vkDestroyCommandPool: (handle: Device, pool: CommandPool, allocator: Allocator) -> ()
            = before(buffers::destroy_pool, pool);
        vkBeginCommandBuffer: (handle: CommandBuffer, info: *const CommandBufferBeginInfo) -> Result
            = before(buffers::begin, handle, info);
        vkEndCommandBuffer: (handle: CommandBuffer) -> Result = before(buffers::end, handle);

        vkQueueBeginDebugUtilsLabelEXT: (handle: Queue, info: *const DebugUtilsLabelEXT) -> ()
            = before(labels::begin_on_queue, handle, info);
        vkQueueEndDebugUtilsLabelEXT: (handle: Queue) -> () = before(labels::end_on_queue, handle);
        vkGetDeviceQueue: (handle: Device, family: u32, index: u32, queue: *mut Queue) -> ()
            = after(queues::got, family, queue);
        vkGetDeviceQueue2: (handle: Device, info: *const DeviceQueueInfo2, queue: *mut Queue) -> ()
            = after(queues::got2, info, queue);
        vkQueueSubmit: (handle: Queue, count: u32, batches: *const SubmitInfo, fence: Fence)
            -> Result = instead(queues::submit);
        vkQueueSubmit2 | vkQueueSubmit2KHR:
            (handle: Queue, count: u32, batches: *const SubmitInfo2, fence: Fence) -> Result
            = instead(queues::submit);
        vkQueuePresentKHR: (handle: Queue, info: *const PresentInfoKHR) -> Result
            = after(queues::presented);

        vkQueueWaitIdle: (handle: Queue) -> Result = after(queues::waited);
        vkDeviceWaitIdle: (handle: Device) -> Result = after(queues::waited);
        vkWaitForFences:
            (handle: Device, count: u32, fences: *const Fence, all: Bool32, timeout: u64) -> Result
            = after(queues::waited_for_fences, count, fences, all);
        vkGetFenceStatus: (handle: Device, fence: Fence) -> Result
            = after(queues::polled_fence, fence);
        vkGetEventStatus: (handle: Device, event: Event) -> Result = after(queues::waited);
        vkWaitSemaphores | vkWaitSemaphoresKHR:
            (handle: Device, info: *const SemaphoreWaitInfo, timeout: u64) -> Result
            = after(queues::waited);
        vkGetSemaphoreCounterValue | vkGetSemaphoreCounterValueKHR:
            (handle: Device, semaphore: Semaphore, value: *mut u64) -> Result
            = after(queues::polled_semaphore, semaphore, value);
        vkGetQueryPoolResults:
            (handle: Device, pool: QueryPool, first: u32, count: u32, size: usize,
             data: *mut c_void, stride: DeviceSize, flags: QueryResultFlags) -> Result
            = after(queues::queried, pool, first, count);
        vkAcquireNextImageKHR:
            (handle: Device, swapchain: SwapchainKHR, timeout: u64, semaphore: Semaphore,
             fence: Fence, index: *mut u32) -> Result = after(queues::waited);
        vkAcquireNextImage2KHR:
            (handle: Device, info: *const AcquireNextImageInfoKHR, index: *mut u32) -> Result
            = after(queues::waited);
        vkWaitForPresentKHR: (handle: Device, swapchain: SwapchainKHR, id: u64, timeout: u64)
            -> Result = after(queues::waited);
        vkWaitForPresent2KHR: (handle: Device, swapchain: SwapchainKHR, info: *const c_void)
            -> Result = after(queues::waited);
    }
}
