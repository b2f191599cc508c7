# Corrects the co-simulation solver in the sources of an OpenModelica FMU, before they are compiled.
# omc runs CMake itself, and CMake reads this file as its toolchain file.
#
# CVODE keeps a Jacobian for up to 50 steps, and takes a small Newton correction for convergence.
# A short circuit makes a network far less stiff. With the old Jacobian every correction is then
# tiny, so CVODE accepts its own extrapolation, and the error test cannot tell.

if(DEFINED ENV{COSIM_USERS_TOOLCHAIN_FILE})
  include("$ENV{COSIM_USERS_TOOLCHAIN_FILE}")
endif()

set(solver "${CMAKE_SOURCE_DIR}/simulation/solver/cvode_solver.c")
if(EXISTS "${solver}")
  file(READ "${solver}" text)
  if(NOT text MATCHES "CVodeSetJacEvalFrequency")
    set(last_setting "CVodeSetMaxNumSteps(cvodeData->cvode_mem, 1000);")
    string(REPLACE "${last_setting}" "CVodeSetMaxNumSteps(cvodeData->cvode_mem, 100000);
  /* microgrid-cosim: never iterate on an old Jacobian, and allow for errors that add up. */
  CVodeSetJacEvalFrequency(cvodeData->cvode_mem, 1);
  CVodeSetLSetupFrequency(cvodeData->cvode_mem, 5);
  CVodeSetNonlinConvCoef(cvodeData->cvode_mem, 1e-3);
  N_VScale(0.1, cvodeData->absoluteTolerance, cvodeData->absoluteTolerance);
  CVodeSVtolerances(cvodeData->cvode_mem, 0.1 * data->simulationInfo->tolerance,
                    cvodeData->absoluteTolerance);" text "${text}")
    file(WRITE "${solver}" "${text}")
  endif()
endif()
