"""The use cases on a bare controller, for tests that are not about a front end."""

from tightwave.controller.app import adoption, changes, lightpaths, requests, restoration, services
from tightwave.controller.app.context import Context
from tightwave.controller.app.lightpath_requests import LightpathChange, LightpathRequest


async def apply(controller, plan, **options):
    """The plan as it runs."""
    options = requests.ApplyOptions(**{"end_services": True} | options)
    return (await changes.apply(Context(controller), plan, options)).plan


async def teardown(controller):
    return await changes.teardown(Context(controller), requests.TeardownRequest())


async def rollback(controller, revision=None, **options):
    return await changes.rollback(Context(controller), requests.RollbackRequest(revision=revision, **options))


async def restore(controller, **options):
    return await restoration.restore(Context(controller), requests.AdditionOptions(time_limit_s=1, **options))


async def plan_restoration(controller):
    return await restoration.plan_restoration(controller, requests.AdditionOptions(time_limit_s=1))


async def adopt(controller):
    return await adoption.adopt(Context(controller), requests.ChangeRequest())


async def add_service(controller, a, b, gbps, **options):
    request = requests.ServiceRequest(a=a, b=b, gbps=gbps, **{"time_limit_s": 1} | options)
    return (await services.add_service(Context(controller), request)).service


async def add_lightpath(controller, a, b, **given):
    return await lightpaths.add_lightpath(Context(controller), LightpathRequest(a=a, b=b, **given))


async def set_lightpath(controller, name, **given):
    return await lightpaths.set_lightpath(Context(controller), name, LightpathChange(**given))


async def remove_lightpath(controller, name, **given):
    return await lightpaths.remove_lightpath(Context(controller), name, requests.ChangeRequest(**given))


async def release_service(controller, name):
    return await services.release_service(Context(controller), name, requests.ChangeRequest())
