"""The closed loop as a job. One that watches lets other changes through between its readings."""

from tightwave.controller.app import tuning
from tightwave.controller.app.context import Context
from tightwave.controller.app.requests import TuneRequest
from tightwave.controller.app.results import Result
from tightwave.controller.daemon.runtime import Runtime
from tightwave.controller.store.jobs import Job, newest_watch
from tightwave.planner.model.errors import TightwaveError


def submit_tune(runtime: Runtime, actor: str, request: TuneRequest, key: str | None = None) -> Job:
    controller, jobs, given = runtime.controller, runtime.jobs, request.model_dump(exclude_unset=True)

    async def tune(context: Context) -> Result:
        return await tuning.tune(context, request.options, request.settings)

    async def watch(context: Context) -> Result:
        # After a power cut the daemon may be up before the devices are.
        while (answers := await controller.fleet.ask(lambda device: device.read())).errors:
            controller.progress(f"waiting for {', '.join(answers.errors)}")
            await jobs.stand_aside(runtime.settings.survey_s)
        await tuning.watch(context, request.options, request.settings, jobs.keep_partial)

    if request.watch and not jobs.repeated(key, "tune", given) and (watching := jobs.watching):
        raise TightwaveError(f"job {watching.id} is watching already; cancel it first")
    return jobs.submit("tune", actor, given, watch if request.watch else tune, key)


def resume_watch(runtime: Runtime) -> None:
    """Go on with a watch that the last stop ended, unless the network has been torn down since."""
    job = newest_watch(runtime.store)
    if job and job.state == "interrupted" and runtime.store.circuits():
        submit_tune(runtime, job.actor, TuneRequest.model_validate(job.request))
