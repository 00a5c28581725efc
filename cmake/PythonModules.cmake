find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

# An installed Eigen if it is recent enough, else the one from the build requirement cmeel-eigen.
find_package(Eigen3 QUIET NO_MODULE)
if(NOT Eigen3_FOUND OR Eigen3_VERSION VERSION_LESS 3.4)
  execute_process(
    COMMAND ${Python_EXECUTABLE} -c "import pathlib, sys; print(*(pathlib.Path(p).as_posix() for p in sys.path), sep=';')"
    OUTPUT_VARIABLE python_path OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  find_path(PYCAW_EIGEN_INCLUDE Eigen/Core PATHS ${python_path}
            PATH_SUFFIXES cmeel.prefix/include/eigen3 NO_DEFAULT_PATH REQUIRED)
endif()

# The kernels of each instruction set have a module of their own: within one binary the linker would
# merge templates compiled with different flags, and old processors would crash.
function(pycaw_add_module name sources)
  pybind11_add_module(${name} NO_EXTRAS ${sources})
  target_compile_features(${name} PRIVATE cxx_std_17)
  # One module frees the matrices that another has made, so all must align them alike.
  target_compile_definitions(${name} PRIVATE EIGEN_MAX_ALIGN_BYTES=32)
  target_compile_options(${name} PRIVATE ${ARGN})
  target_include_directories(${name} PRIVATE src/cpp/include)
  target_link_libraries(${name} PRIVATE Threads::Threads)
  if(PYCAW_EIGEN_INCLUDE)
    target_include_directories(${name} SYSTEM PRIVATE ${PYCAW_EIGEN_INCLUDE})
  else()
    target_link_libraries(${name} PRIVATE Eigen3::Eigen)
  endif()
  if(MSVC)
    target_compile_options(${name} PRIVATE /bigobj /W3 $<$<BOOL:${PYCAW_WERROR}>:/WX>)
  else()
    target_compile_options(${name} PRIVATE -ffp-contract=fast -fno-math-errno
                           "$<$<BOOL:${PYCAW_WERROR}>:-Wall;-Wextra;-Wshadow;-Werror>")
    # By default GCC spends seconds collecting its own garbage.
    target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU>:--param=ggc-min-heapsize=524288>)
  endif()
  if(PYCAW_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${sanitizers} -O1 -g1 -UNDEBUG)
    target_link_options(${name} PRIVATE ${sanitizers})
  endif()
  install(TARGETS ${name} DESTINATION pycaw)
endfunction()

set(bindings blend c_api caw columns estimators files grouping matrices module sampling ticks)
list(TRANSFORM bindings REPLACE ".+" "src/cpp/bindings/\\0.cpp")
pycaw_add_module(_core "${bindings}")
# Much of the compile time is pybind11's and Eigen's headers, so they are read once.
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)

include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #if !(defined(__x86_64__) || defined(_M_X64)) || defined(_M_ARM64EC)
  #error
  #endif
  int main() {}" PYCAW_TARGETS_X86_64)
if(PYCAW_TARGETS_X86_64)
  if(MSVC)
    set(avx2 /arch:AVX2)
    set(avx512 /arch:AVX512)
  else()
    set(avx2 -mavx2 -mfma)
    set(avx512 -mavx512f -mfma)
  endif()
  pycaw_add_module(_core_avx2 src/cpp/bindings/vector_module.cpp ${avx2})
  # Only sampling and the estimators gain from AVX-512, and they compile quickly. They need none of
  # Eigen's own AVX-512 code, which sets off false warnings in GCC 12.
  pycaw_add_module(_core_avx512 src/cpp/bindings/vector_module.cpp ${avx512})
  target_compile_definitions(_core_avx512 PRIVATE PYCAW_AVX512 EIGEN_DONT_VECTORIZE)
endif()
