function options = parse_options(pairs)
%PARSE_OPTIONS Name-value pairs as a struct. A value of [] counts as not given.

if mod(numel(pairs), 2)
    error('mmaccess:input', 'Expected options in name-value pairs, got a name without a value.');
end
options = struct();
for index = 1:2:numel(pairs)
    name = as_text(pairs{index}, 'an option''s name');
    if ~isvarname(name)
        error('mmaccess:input', 'Expected the name of an option, got ''%s''.', name);
    end
    options.(name) = pairs{index + 1};
end
options = without_empty(options);
end
