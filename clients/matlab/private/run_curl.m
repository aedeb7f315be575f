function status = run_curl(settings, settings_path, errors_path)
%RUN_CURL Run curl with rows of {option, value}, and return the HTTP status.

text = sprintf('silent\nshow-error\ngloboff\nproto = "=http,https"\n');
for row = 1:size(settings, 1)
    value = settings{row, 2};
    % A line break would start a new option, or a new header.
    if any(double(value) < 32 | double(value) == 127)
        error('mmaccess:input', 'Expected no control character in the URL or the key, got one.');
    end
    value = strrep(strrep(value, '\', '\\'), '"', '\"');
    text = [text settings{row, 1} ' = "' value '"' newline]; %#ok<AGROW>
end
write_text(settings_path, text);

if ispc()
    command = ['curl -q -K "' settings_path '"'];
else
    % MATLAB points LD_LIBRARY_PATH at its own libcurl, which the system's curl cannot use.
    command = ['env -u LD_LIBRARY_PATH curl -q -K ''' strrep(settings_path, '''', '''\''''') ''''];
end
[failed, output] = system([command ' 2>&1']);
found = regexp(output, 'status=(\d+)', 'tokens', 'once');
if isempty(found)
    error('mmaccess:system', 'Expected the program curl on the path, got: %s', strtrim(output));
end
if failed
    error('mmaccess:unreachable', 'The service did not answer: %s', strtrim(fileread(errors_path)));
end
status = str2double(found{1});
end
