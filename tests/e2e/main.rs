//! End-to-end tests, through the real loader and drivers. One binary, since each one is linked.

mod audit;
mod browse;
mod cases;
mod compare;
mod damaged;
mod demo;
mod findings;
mod frames;
mod headless;
mod install;
mod instrument_command;
mod layer;
mod manual;
mod modes;
mod out_of_spec;
mod probe;
mod refine;
mod released;
mod report;
mod run_command;
mod stages;
mod storage;
mod work;
