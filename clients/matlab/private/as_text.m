function text = as_text(value, what)
%AS_TEXT A row of characters, from one or from a MATLAB string.

if ~((ischar(value) && size(value, 1) <= 1) || (isa(value, 'string') && isscalar(value)))
    error('mmaccess:input', 'Expected %s to be text, got a %s of size %s.', what, class(value), mat2str(size(value)));
end
text = char(value);
end
