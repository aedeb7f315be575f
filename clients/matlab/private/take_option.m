function [value, options] = take_option(options, name, default)
%TAKE_OPTION Remove one option from a struct, and return its value or the default.

value = default;
if isfield(options, name)
    value = options.(name);
    options = rmfield(options, name);
end
end
