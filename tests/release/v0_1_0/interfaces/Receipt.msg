# The actuator's answer to a plan. It is sent again if a plan that was taken up is given up.

uint32 plan_id
bool taken_up
