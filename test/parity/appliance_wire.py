import paramiko


def pack(number, *fields):
    """An SSH message. A bool is a boolean, an int a uint32, and text or bytes a string."""
    message = paramiko.Message()
    message.add_byte(bytes([number]))
    for field in fields:
        if isinstance(field, bool):
            message.add_boolean(field)
        elif isinstance(field, int):
            message.add_int(field)
        else:
            message.add_string(field)
    return message
