def is_stock(env):
    return False


def stock_task(env):
    raise ValueError
